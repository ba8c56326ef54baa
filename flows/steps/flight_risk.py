"""Grows the flaws that a study's finds stand for, and prices the result."""

import hashlib
import math
import sys
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from ...history.workspace import SavedGrowth
from ...ingest.code_fingerprint import code_fingerprint
from ...ingest.store import settings_digest
from ...risk.arrays import Floats
from ...risk.assessment.crack_growth_result import CrackGrowth, ExceedancePoint
from ...risk.assessment.flaw_sizes import sized_finds
from ...risk.exceedance import (
    FEWEST_DIFFERENT,
    FEWEST_FINDS,
    FlawDraw,
    draw_flaws,
    has_enough_finds,
)
from ...risk.flight_risk import (
    UNRESOLVED_WITH,
    UNRESOLVED_WITHOUT,
    FailingFlaws,
    grow_flaws,
    pof_per_feature,
)
from ...risk.fracture.case_in_words import choices_in
from ...risk.fracture.plan import DEFAULT_REALIZATIONS
from ...risk.fracture.substitution import critical_initial_size
from ...risk.fracture.summary import quantile
from ...risk.fracture.warnings import realizations_needed, too_few_realizations
from ...risk.pod.for_flight_risk import pod_of_critical_flaws
from ...schemas.tally import Tally
from ...schemas.wording import counted
from .linked_studies import Links
from .progress import log, progress

# Saved work is JSON, which has no infinity.
_UNLIMITED = sys.float_info.max
# With so many finds, a kind that makes up 2% of the flaws is seen 95% of the time.
_FINDS_TO_SEE_A_RARE_KIND = 150


def grow_cracks(links: Links, tally: Tally, saved: SavedGrowth | None) -> SavedGrowth:
    """Grow the flaws with the inspection and without it, unless `saved` had the same inputs."""
    finds, _ = sized_finds(tally)
    inputs = settings_digest(
        code_fingerprint(("schemas", "risk")),
        repr(links.case),
        [load.history.sha256 for load in links.case.loads if load.spectrum],
        [asdict(curve) for curve in links.curves],
        (links.detectable_size, links.to_depth, finds.tolist()),
    )
    if saved and saved.inputs == inputs:
        log.info("The crack growth has the same inputs as last time, and is not repeated")
        return saved
    failing = FailingFlaws((), (), ())
    if has_enough_finds(finds):
        draws = _draws(links, finds)
        with progress("Growing cracks, with the inspection and without", 2 * len(draws)) as advance:
            failing = grow_flaws(links.case, draws, links.to_depth, advance)
    critical = min(critical_initial_size(links.case) / links.to_depth, _UNLIMITED)
    return SavedGrowth(inputs=inputs, critical_initial_size=critical, **asdict(failing))


def price_flight_risk(links: Links, tally: Tally, grown: SavedGrowth) -> CrackGrowth:
    """The POF per feature for today's number of inspections."""
    settings = links.case.case
    finds, unsized = sized_finds(tally)
    critical = grown.critical_initial_size if grown.critical_initial_size < _UNLIMITED else math.inf
    result = CrackGrowth(
        status="too_few_sizes",
        size_unit=links.size_unit,
        detectable_size=links.detectable_size,
        detectable_basis=links.detectable_basis,
        critical_initial_size=critical,
        premise_holds=critical >= links.detectable_size,
        missions=settings.missions or 1,
        life_factor=links.case.deterministic.life_factor,
        confidence=max(settings.confidence),
        sized_finds=len(finds),
        unsized_finds=unsized,
        case_title=settings.title,
        assumptions=settings.assumptions,
        files={name: hashlib.sha256(content).hexdigest() for name, content in links.files.items()},
        warnings=(),
        miss_floor=links.miss_floor,
        pod_at_critical=pod_of_critical_flaws(
            links.curves, grown.critical_initial_size, links.detectable_size
        ),
        with_nde_resolved=UNRESOLVED_WITH not in grown.warnings,
        without_nde_resolved=UNRESOLVED_WITHOUT not in grown.warnings,
        choices=tuple(choices_in(links.case)),
    )
    if grown.without_nde:
        failing = FailingFlaws(grown.with_nde, grown.without_nde, ())
        inspections = tally.counts.inspections
        kept, descoped = pof_per_feature(failing, unsized, inspections, settings.seed)
        high_kept, high = (float(quantile(each, result.confidence)) for each in (kept, descoped))
        resolved = result.with_nde_resolved and result.without_nde_resolved
        result = replace(
            result,
            status="computed",
            pof_with_nde=high_kept,
            pof_without_nde=high,
            risk_ratio=high / high_kept if resolved and high_kept else None,
            median_pof_with_nde=float(quantile(kept, 0.5)),
            median_pof_without_nde=float(quantile(descoped, 0.5)),
            realizations=len(kept),
            exceedance=tuple(_exceedance(_draws(links, finds), finds, inspections)),
        )
    return replace(result, warnings=(*_warnings(result, finds), *grown.warnings, *links.warnings))


def _draws(links: Links, finds: Floats) -> list[FlawDraw]:
    settings = links.case.case
    count = settings.epistemic or DEFAULT_REALIZATIONS
    return draw_flaws(finds, links.curves, links.detectable_size, count, settings.seed)


def _exceedance(
    draws: list[FlawDraw], finds: Floats, inspections: int
) -> Iterator[ExceedancePoint]:
    sizes = draws[0].sizes
    found = (len(finds) - np.searchsorted(finds, sizes)) / inspections
    spread = np.quantile([draw.flaws for draw in draws], [0.05, 0.5, 0.95], axis=0) / inspections
    return (ExceedancePoint(*point) for point in np.array([sizes, found, *spread]).T.tolist())


def _warnings(result: CrackGrowth, finds: Floats) -> Iterator[str]:
    if result.status == "too_few_sizes":
        yield (
            f"There is no probability of failure from {counted(len(finds), 'sized find')}: it "
            f"takes {FEWEST_FINDS}, with {FEWEST_DIFFERENT} different sizes."
        )
        return
    if result.unsized_finds:
        unsized = counted(result.unsized_finds, "crack-like find")
        yield f"No size is given for {unsized}. Each stands for flaws that are certain to fail."
    if result.critical_initial_size < finds[0]:
        yield (
            "Flaws smaller than every find can be critical, and the finds say nothing of them. "
            "The probability of failure may be far too low."
        )
    if not 0.1 < np.median(finds) / result.detectable_size < 10:
        yield (
            f"The median find is {np.median(finds):g} {result.size_unit}, far from the detectable "
            "size. Check size_unit, and the units of the POD study."
        )
    if result.realizations < realizations_needed(result.confidence):
        yield too_few_realizations(result.realizations, result.confidence)
    if result.sized_finds < _FINDS_TO_SEE_A_RARE_KIND:
        yield (
            f"There are only {result.sized_finds} sized finds, so a rare second kind of larger "
            "flaw could have gone unseen. If there is one, the probability of failure holds far "
            "less often than its confidence says. The count-based bound does not depend on this."
        )
