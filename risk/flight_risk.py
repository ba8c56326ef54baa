"""Computes a feature's probability of failure (POF) in flight, with and without inspection.

It runs the crack growth analysis on the flaw size distributions that `exceedance` estimates.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..schemas.findings import Finding
from ..schemas.fracture.case import Case, Flaws, Inspection, Pod
from ..schemas.fracture.quantities import Distribution
from .arrays import Floats
from .exceedance import DETECTABLE_POD, FlawDraw, rescaled
from .fracture.analyses.probability import summarize
from .fracture.analyses.result_checks import (
    LARGEST_ERROR,
    about_defaults,
    about_share,
    fixed_by_more_parts,
)
from .fracture.inputs.checks import plausibility_warnings
from .fracture.results import FractureResult, Treatment
from .fracture.sampling.outer_loop import plan_for, solve

# A flaw rate so low that no feature holds two, so POF = this rate × the chance that a flaw fails.
_LONE_FLAW_RATE = 1e-6
_NOTABLE = 0.01  # As a share of the POF.
_UNSIZED = 2  # The stream of random numbers for unsized finds.


@dataclass(frozen=True)
class FailingFlaws:
    """For each outer realization, how many flaws in the inspected features would fail in flight.

    The counts do not depend on the number of features, so new passing inspections do not require
    crack growth to be run again.
    """

    with_nde: tuple[float, ...]
    without_nde: tuple[float, ...]
    warnings: tuple[Finding, ...]


def grow_flaws(
    case: Case, draws: Sequence[FlawDraw], to_depth: float, advance: Callable[[float], None]
) -> FailingFlaws:
    """Run crack growth on each draw, with and without inspection, and count the failing flaws.

    `to_depth` converts the draws' sizes to the case's. The progress reported to `advance` sums to 2
    × len(draws).
    """
    inputs = [_in_case_units(draw, to_depth) for draw in draws]
    results = with_and_without_inspection(case, inputs, advance)
    flaws = np.array([draw.flaws[0] for draw in draws]) / _LONE_FLAW_RATE
    inspected, uninspected = (flaws * result.realizations.last_pof for result in results)
    # A share of 1 - ceiling of the flaws is never detected, so it counts as uninspected.
    ceiling = np.array([draw.pod.ceiling for draw in draws])
    inspected = ceiling * np.minimum(inspected, uninspected) + (1 - ceiling) * uninspected
    warnings = [*_unresolved(case, *results, 1 - float(ceiling.max()))]
    warnings += [*plausibility_warnings(case), *about_defaults(case, results[1])]
    warnings += [
        about_share(row)
        for row in results[1].out_of_range
        if row.share_of_pof > (0 if row.treatment is Treatment.COUNTED_AS_FAILED else _NOTABLE)
    ]
    return FailingFlaws(tuple(inspected.tolist()), tuple(uninspected.tolist()), tuple(warnings))


def pof_per_feature(
    with_nde: Floats, without_nde: Floats, unsized: int, inspections: int, seed: int
) -> tuple[Floats, Floats]:
    """Each realization's POF with the inspection and without it, from its failing flaws.

    Each of the `unsized` crack-like finds stands for flaws that are certain to fail, and that the
    inspection finds nine times in ten.
    """
    rng = np.random.default_rng([seed, _UNSIZED])
    certain = rng.gamma(unsized, size=len(with_nde)) / DETECTABLE_POD
    with_nde, without_nde = with_nde + (1 - DETECTABLE_POD) * certain, without_nde + certain
    return -np.expm1(-with_nde / inspections), -np.expm1(-without_nde / inspections)


def with_and_without_inspection(
    case: Case, inputs: Sequence[tuple[Flaws, Pod]], advance: Callable[[float], None]
) -> tuple[FractureResult, FractureResult]:
    """The POF per feature if it is inspected before service, and if it is not.

    Each of `inputs` replaces the flaws and that inspection's POD in one outer realization. Both
    runs share their random numbers, so `realizations.last_pof` can be compared pair by pair.
    """
    plan = plan_for(_substituted(case, *inputs[0], inspected=True), count=len(inputs))

    def run(inspected: bool) -> FractureResult:
        pairs = zip(plan.realizations, inputs, strict=True)
        realizations = tuple(_substituted(each, *pair, inspected) for each, pair in pairs)
        first = _substituted(case, *inputs[0], inspected)
        changed = replace(plan, case=first, realizations=realizations)
        return summarize(changed, solve(changed, advance=advance))

    return run(True), run(False)


def _substituted(case: Case, flaws: Flaws, pod: Pod, inspected: bool) -> Case:
    """The case with these flaw sizes and pre-service POD. Aspect and in-service POD are kept."""
    own = case.inspection or Inspection(pod=pod, on_find="scrap")
    in_service = (own.service_pod or own.pod) if own.interval else None
    changes = {"pod": pod, "service_pod": in_service, "before_service": inspected}
    inspection = own.model_copy(update=changes | {"target_pof": None})
    flaws = Flaws(size=flaws.size, aspect=case.flaws.aspect)
    return case.model_copy(update={"flaws": flaws, "inspection": inspection})


def _in_case_units(draw: FlawDraw, to_depth: float) -> tuple[Flaws, Pod]:
    sizes, counts = draw.sizes * to_depth, draw.flaws / draw.flaws[0] * _LONE_FLAW_RATE
    size = Distribution(distribution="exceedance", sizes=tuple(sizes), exceedance=tuple(counts))
    curve = rescaled(draw.pod, to_depth)
    keys = ("link", "log_size", "intercept", "slope")
    return Flaws(size=size), Pod(**{key: getattr(curve, key) for key in keys})


def _unresolved(
    case: Case, inspected: FractureResult, uninspected: FractureResult, miss_floor: float
) -> Iterator[Finding]:
    """Warn if the sample is too small to resolve the POF with or without inspection.

    The POF with inspection need not be resolved if the misses from `miss_floor` far outweigh it.
    """
    level = max(uninspected.pof)
    at_most = inspected.pof[level][-1] + 3 * inspected.sampling_error[level][-1]
    is_resolved, pof = uninspected.resolved[level][-1], uninspected.pof[level][-1]
    outweighed = is_resolved and at_most < LARGEST_ERROR * miss_floor * pof
    if not is_resolved:
        yield fixed_by_more_parts(Finding.warning("flight_risk.unresolved_without"), case)
    if not (inspected.resolved[level][-1] or outweighed):
        yield fixed_by_more_parts(Finding.warning("flight_risk.unresolved_with"), case)
