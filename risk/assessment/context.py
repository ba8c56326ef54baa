"""Computes supporting estimates: the risk per part, with missed flaws, and from flaw sizes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ...schemas.fields import fold
from ...schemas.study.assessment import Tail
from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from .. import bounds
from ..arrays import Floats
from ..bounds import Level, RiskScale
from ..tail_estimate import TailEstimate, tail
from .crack_growth_result import CrackGrowth
from .groups import FeaturesPerPart, clustered, cracked_parts
from .result import Context, Part, Reported, Similitude

_NO_SERIALS = (
    "The counted records give no serial numbers, so it is not known which cracks share a physical "
    "part. If they do, the method's bound holds less often than its confidence says."
)


def context(
    tally: Tally,
    study: Study,
    scale: RiskScale,
    parts: Sequence[Part],
    similitude: Similitude,
    growth: CrackGrowth | None,
) -> Context:
    """Compute the bound under other assumptions. These supplement the paper's bound only."""
    counts, pod, share = tally.counts, study.inspection.pod, study.inspection.share_kept
    x, n = counts.crack_like, counts.inspections
    upper = scale.bound(x, n).upper_bound
    given = study.hardware.features_per_part
    inspected = [part for part in parts if part.inspections]
    own_bounds = {fold(part.part_number or ""): part.upper_bound for part in inspected}
    own_levels = [part.per_part for part in inspected if part.per_part]
    kept = None if share is None else bounds.with_reduced_inspection(upper, share, scale.pod)
    known_pods = [each for each in (pod, growth and growth.pod_at_critical) if each]
    lowest_pod = min(known_pods, default=None)
    missed = scale.level(bounds.with_missed_flaws(upper, lowest_pod)) if lowest_pod else None
    in_clusters = clustered(tally, study, scale, similitude)
    cracked = cracked_parts(tally.units, tally.rejections, scale)
    figures = (
        ("clustered", in_clusters, _NO_SERIALS),
        ("cracked_parts", cracked, _NO_SERIALS),
        ("missed_flaws", missed, "The study states no POD and links no POD study."),
    )
    return Context(
        pod=scale.pod,
        pod_stated=pod is not None,
        share_kept=share,
        per_part=scale.rolled_up((upper, FeaturesPerPart(given).most)) if given else None,
        per_part_unpooled=max(own_levels, key=lambda level: level.upper_bound, default=None),
        per_vehicle=_vehicle(study, scale, {"": upper}),
        per_vehicle_unpooled=_vehicle(study, scale, own_bounds),
        per_hundred_features=scale.rolled_up((upper, 100)),
        missed_flaws=missed,
        reduced_inspection=None if kept is None else scale.level(kept),
        any_time=scale.level(float(bounds.anytime_upper_bound(x, n, scale.confidence))),
        one_more_crack=scale.level_of(x + 1, n),
        all_initial_rejections=scale.level_of(counts.initial_rejections, n),
        reported=_reported(tally, study, scale),
        clustered=in_clusters,
        cracked_parts=cracked,
        missed_flaws_pod=lowest_pod,
        reasons={name: reason for name, figure, reason in figures if figure is None},
    )


def _reported(tally: Tally, study: Study, scale: RiskScale) -> Reported | None:
    """The rate of reportable indications, or None if the records have no way to show them."""
    found = scale.bound(int(tally.daily["reported"].sum()), tally.counts.inspections)
    listed = {"reported_features", "features_reported"} & set(study.mapped_fields)
    if not (found.crack_like or listed or "report" in study.values.get("result", {})):
        return None
    return Reported(found.crack_like, found.rate, found.upper_bound)


def _vehicle(study: Study, scale: RiskScale, by_part: dict[str, float]) -> Level | None:
    """Bound the chance of any flaw on a vehicle. A part with no bound uses the highest bound."""
    fitted, given = study.hardware.parts_per_vehicle, study.hardware.features_per_part
    if not fitted or not given:
        return None
    features, worst = FeaturesPerPart(given), max(by_part.values())
    if isinstance(fitted, int):
        return scale.rolled_up((worst, fitted * features.most))
    return scale.rolled_up(
        *((by_part.get(fold(part), worst), k * features.of(part)) for part, k in fitted.items())
    )


def sized_finds(tally: Tally) -> tuple[Floats, int]:
    """The measured flaw sizes, sorted, and the number of crack-like finds with no size."""
    # A size of zero is how some systems write "not measured".
    sizes = tally.sizes.filter(pl.col("flaw_size").is_finite() & (pl.col("flaw_size") > 0))
    unsized = max(0, tally.counts.crack_like - int(sizes["crack_like"].sum()))
    return sizes["flaw_size"].sort().to_numpy(), unsized


def tail_estimate(tally: Tally, study: Study, growth: CrackGrowth | None) -> TailEstimate | None:
    """Fit the flaw size tail. Settings missing from `[tail]` come from the POD study and case."""
    keys = study.tail or Tail()
    critical = keys.critical or (growth.critical_initial_size if growth else 0.0)
    if not critical or math.isinf(critical):
        return None
    values, unsized = sized_finds(tally)
    # Small flaws are often missed, which biases the low end, so the median is tried first.
    from_sizes = np.quantile(values, [0.5, 0]).tolist() if len(values) else []
    choices = (keys.threshold, growth.detectable_size if growth else None, *from_sizes)
    threshold = next((size for size in choices if size is not None and size < critical), 0.0)
    estimate = tail(
        values,
        threshold=threshold,
        critical=critical,
        # A dropped form keeps its finds and loses its inspections.
        inspections=max(tally.counts.inspections, int((values > threshold).sum()) + unsized),
        unsized=unsized,
        unit=growth.size_unit if growth else keys.unit,
        confidence=study.settings.confidence,
    )
    size = pl.col("flaw_size")
    uncounted = tally.sizes.filter(size.is_finite(), size > critical, ~pl.col("crack_like"))
    largest = uncounted.select(size.max()).item()
    return replace(
        estimate,
        uncounted_critical=uncounted.height,
        largest_uncounted=largest,
        largest_uncounted_at=tally.largest_uncounted_at if largest else None,
    )
