"""Runs a case with a flaw population and a POD curve that come from other evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...schemas.fracture.case import Case, Flaws, Inspection, Pod
from ...schemas.fracture.quantities import Distribution
from ...schemas.pod_choices import Link
from .life import critical_initial_sizes, deterministic_part
from .outer_loop import solve
from .plan import Plan, plan_for
from .results import FractureResult
from .summary import summarize
from .variables import replaced


@dataclass(frozen=True)
class Evidence:
    """One outer realization's flaws and inspection, in the case's units.

    `exceedance` is the mean number of flaws in a feature, before inspection, of at least each of
    `sizes`. The POD curve is link(POD) = intercept + slope × (ln size if `log_size`, else size).
    """

    sizes: Sequence[float]
    exceedance: Sequence[float]
    link: Link
    log_size: bool
    intercept: float
    slope: float


def critical_initial_size(case: Case, *, factored: bool = True) -> float:
    """The largest flaw that lasts the case's missions, times its life factor if `factored`."""
    missions = (case.case.missions or 1) * (case.deterministic.life_factor if factored else 1.0)
    return float(critical_initial_sizes(deterministic_part(case), np.array([missions]))[0])


def with_and_without_inspection(
    case: Case,
    evidence: Sequence[Evidence],
    *,
    threads: int | None = None,
    advance: Callable[[float], None] = lambda _: None,
) -> tuple[FractureResult, FractureResult]:
    """The POF per feature if it is inspected before service, and if it is not.

    There is one outer realization for each of `evidence`. Both runs share their random numbers, so
    `realizations.last_pof` can be compared pair by pair. The case's inspections in service, if it
    has any, stay in both, with the case's own POD curve. `advance` sums to 2 × len(evidence).
    """
    first = _substituted(case, evidence[0], inspected=True)
    plan = plan_for(first, count=len(evidence))
    draws = {
        "flaws.count.mean": np.array([each.exceedance[0] for each in evidence], dtype=float),
        "inspection.pod.intercept": np.array([each.intercept for each in evidence], dtype=float),
    }

    def run(inspected: bool) -> FractureResult:
        pairs = zip(plan.realizations, evidence, strict=True)
        changed: Plan = replace(
            plan,
            case=replaced(first, ("inspection", "before_service"), inspected),
            realizations=tuple(_substituted(each, facts, inspected) for each, facts in pairs),
            draws=plan.draws | draws,
        )
        return summarize(changed, solve(changed, threads=threads, advance=advance))

    return run(True), run(False)


def _substituted(case: Case, evidence: Evidence, inspected: bool) -> Case:
    curve = {"sizes": tuple(evidence.sizes), "exceedance": tuple(evidence.exceedance)}
    size = Distribution.model_validate({"distribution": "exceedance", **curve})
    pod = Pod(
        link=evidence.link,
        log_size=evidence.log_size,
        intercept=evidence.intercept,
        slope=evidence.slope,
    )
    own = case.inspection or Inspection(pod=pod, on_find="scrap")
    in_service = (own.service_pod or own.pod) if own.interval else None
    changes = {
        "pod": pod,
        "service_pod": in_service,
        "before_service": inspected,
        "target_pof": None,
    }
    flaws = Flaws(size=size, aspect=case.flaws.aspect)
    return case.model_copy(update={"flaws": flaws, "inspection": own.model_copy(update=changes)})
