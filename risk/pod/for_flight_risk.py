"""Extracts from a POD study the curves and detectable size used to compute the risk in flight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .curve import LINKS, Z_95, Curve, transformed
from .curve_study.results import PodResult
from .curve_study.study_size import larger_than

_DETECTABLE_POD, _MIN_POD = 0.9, 1e-6


@dataclass(frozen=True)
class Detection:
    """The POD curves and detectable size. Each `ceiling_lower` allows for misses at any size.

    `basis` says where `detectable_size` comes from, and `miss_floor` is the inspectors' mean.
    """

    curves: tuple[Curve, ...]
    detectable_size: float
    basis: str
    miss_floor: float


def detection(pod: PodResult, *, axis_is_named: bool) -> Detection | None:
    """Pick the largest plausible detectable size, with its curves. None if the study gives no size.

    If the study names its size axis (`axis_is_named`), fits on the other axis are ignored.
    """
    if pod.detectable_size is None:
        return None
    allowed = [
        each for each in pod.alternatives if each.other_axis_deviance is None or not axis_is_named
    ]
    size, method = pod.detectable_size, f"{pod.model}; {pod.bound} bound"
    curves = tuple(each.curve for each in pod.inspectors)
    if larger := larger_than(size, allowed):
        method = f"{larger.method}, which gives a larger size than the study's own method"
        size, curves = larger.detectable_size or size, larger.curves
    floors = [each.miss_floor or 0.0 for each in pod.inspectors]
    capped = tuple(
        replace(curve, ceiling_lower=min(curve.ceiling_lower or curve.ceiling, 1 - floor))
        for curve, floor in zip(curves, floors, strict=True)
        if curve and curve.slope > 0
    )
    if len(capped) < len(curves):
        return None
    name = "Standard NDE flaw size" if pod.standard_flaw_size else "a90/95"
    return Detection(capped, size, f"{name}; {method}", float(np.mean(floors)))


def pod_of_critical_flaws(curves: Sequence[Curve], critical: float, detectable: float) -> float:
    """The POD by which the count-based bound is divided, to allow for missed flaws.

    From the detectable size on, the study shows 90%. Below it, this is the inspectors' mean of
    the 95% lower bound on POD at the `critical` size.
    """
    if critical >= detectable:
        return _DETECTABLE_POD
    if critical <= 0:
        return _MIN_POD
    lowest = np.mean([_lower_pod(curve, critical) for curve in curves])
    return float(np.clip(lowest, _MIN_POD, _DETECTABLE_POD))


def _lower_pod(curve: Curve, size: float) -> float:
    at = np.array([1.0, float(transformed(size, curve.log_size))])
    error = np.sqrt(max(at @ np.array(curve.covariance) @ at, 0.0))
    predictor = np.asarray(at @ [curve.intercept, curve.slope] - Z_95 * error)
    ceiling = curve.ceiling_lower or curve.ceiling
    return float(ceiling * np.exp(LINKS[curve.link].log_hit(predictor)))
