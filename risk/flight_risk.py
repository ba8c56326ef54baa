"""From the flaws in the inspected features to the chance that one feature fails in flight."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..schemas.fracture.case import Case
from .arrays import Floats
from .exceedance import DETECTABLE_POD, FlawDraw, rescaled
from .fracture.doubts import doubts_about
from .fracture.drivers import COUNTED_AS_FAILED, in_a_sentence
from .fracture.results import FractureResult
from .fracture.substitution import Evidence, with_and_without_inspection
from .fracture.warnings import LARGEST_ERROR, MORE_PARTS, about_choices

# So rare that no feature holds two: the POF is then this times the chance that one flaw fails.
_LONE_FLAW_RATE = 1e-6
_NOTABLE_SHARE = 0.01
_UNSIZED = 2
# The warnings by which a saved result says that it is not resolved.
UNRESOLVED_WITH, UNRESOLVED_WITHOUT = (
    f"The sample of simulated parts cannot resolve the probability of failure {which} the "
    f"inspection, and a 0 is no proof of safety. {MORE_PARTS}"
    for which in ("with", "without")
)


@dataclass(frozen=True)
class FailingFlaws:
    """For each outer realization, how many flaws among the inspected features would fly and fail.

    It does not depend on how many features that was, so new passes call for no new crack growth.
    """

    with_nde: tuple[float, ...]
    without_nde: tuple[float, ...]
    warnings: tuple[str, ...]


def grow_flaws(
    case: Case, draws: Sequence[FlawDraw], to_depth: float, advance: Callable[[float], None]
) -> FailingFlaws:
    """`to_depth` turns the draws' sizes into the case's. `advance` sums to 2 × len(draws)."""
    evidence = [_in_case_units(draw, to_depth) for draw in draws]
    results = with_and_without_inspection(case, evidence, advance=advance)
    flaws = np.array([draw.flaws[0] for draw in draws]) / _LONE_FLAW_RATE
    inspected, uninspected = (flaws * result.realizations.last_pof for result in results)
    # Under a POD ceiling, the rest of the flaws are as good as uninspected.
    ceiling = np.array([draw.pod.ceiling for draw in draws])
    inspected = ceiling * np.minimum(inspected, uninspected) + (1 - ceiling) * uninspected
    warnings = [*_unresolved(*results, 1 - float(ceiling.max())), *doubts_about(case)]
    warnings += about_choices(case, results[1])
    warnings += [
        in_a_sentence(odd)
        for odd in results[1].out_of_range
        if odd.share_of_pof > (0 if odd.treatment == COUNTED_AS_FAILED else _NOTABLE_SHARE)
    ]
    return FailingFlaws(tuple(inspected.tolist()), tuple(uninspected.tolist()), tuple(warnings))


def _unresolved(inspected: FractureResult, bare: FractureResult, floor: float) -> Iterator[str]:
    """What passes the POD curve needs no resolving if the floor on misses far outweighs it."""
    level = max(bare.pof)
    at_most = inspected.pof[level][-1] + 3 * inspected.sampling_error[level][-1]
    outweighed = bare.resolved[level][-1] and at_most < LARGEST_ERROR * floor * bare.pof[level][-1]
    if not bare.resolved[level][-1]:
        yield UNRESOLVED_WITHOUT
    if not (inspected.resolved[level][-1] or outweighed):
        yield UNRESOLVED_WITH


def pof_per_feature(
    failing: FailingFlaws, unsized: int, inspections: int, seed: int
) -> tuple[Floats, Floats]:
    """Each realization's POF with the inspection and without it.

    Each of the `unsized` crack-like finds stands for flaws that are certain to fail, and that the
    inspection finds nine times in ten.
    """
    rng = np.random.default_rng([seed, _UNSIZED])
    certain = rng.gamma(unsized, size=len(failing.with_nde)) / DETECTABLE_POD
    with_nde = np.array(failing.with_nde) + (1 - DETECTABLE_POD) * certain
    without_nde = np.array(failing.without_nde) + certain
    return -np.expm1(-with_nde / inspections), -np.expm1(-without_nde / inspections)


def _in_case_units(draw: FlawDraw, to_depth: float) -> Evidence:
    pod = rescaled(draw.pod, to_depth)
    return Evidence(
        sizes=(draw.sizes * to_depth).tolist(),
        exceedance=(draw.flaws / draw.flaws[0] * _LONE_FLAW_RATE).tolist(),
        link=pod.link,
        log_size=pod.log_size,
        intercept=pod.intercept,
        slope=pod.slope,
    )
