"""Estimates the false call probability from unflawed sites (NASA/TM-20220013822, 5.2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ....schemas.findings import Finding
from ....schemas.pod.choices import NoiseModel
from ...bounds import upper_bound
from ..curve import Axis, transformed
from ..readings import Readings
from .results import FalseCalls
from .study_size import tolerance_factor

FALSE_CALL_LIMIT = 0.01
_GUIDEBOOK_SITES = 60
# Beyond this many standard deviations the noncentral t loses accuracy; the tail there is 6e-16.
_FARTHEST = 8.0


def counted_false_calls(blanks: Readings) -> FalseCalls | None:
    """Clopper-Pearson bounds from the calls (1 or 0) at unflawed sites."""
    if not (sites := blanks.site_count):
        return None
    sites_called = float(blanks.values @ blanks.weights)
    median = upper_bound(sites_called, sites, 0.5)
    by_rounding = median > FALSE_CALL_LIMIT and sites_called == 0 and sites >= _GUIDEBOOK_SITES
    return FalseCalls(
        sites=sites,
        calls=int(blanks.values.sum()),
        method="binomial",
        probability=median,
        probability_95=upper_bound(sites_called, sites, 0.95),
        meets_guidance=median <= FALSE_CALL_LIMIT or by_rounding,
        note=str(Finding.warning("pod.false_calls_rounded")) if by_rounding else None,
    )


def false_call_warnings(found: FalseCalls | None) -> Iterator[Finding]:
    if found and not found.meets_guidance:
        yield Finding.warning(
            "pod.false_calls",
            probability=round(found.probability, 4),  # Rounded, so that like warnings merge.
            sites=found.sites,
            too_few_sites=found.method == "binomial" and not found.calls,
        )


@dataclass(frozen=True)
class Noise:
    """The signals at unflawed sites, and the distribution chosen for them."""

    blanks: Readings
    model: NoiseModel

    def false_calls(self, threshold: float) -> FalseCalls | None:
        """Estimate false calls from the noise fit, or count them if it fails or gives too few."""
        calls = (self.blanks.values >= threshold).astype(np.float64)
        counted = counted_false_calls(replace(self.blanks, values=calls))
        if counted is None:
            return None
        signals, sites = self.blanks.values, counted.sites
        if sites < 3 or np.ptp(signals) == 0:
            return replace(counted, note=str(Finding.warning("pod.noise_too_sparse")))
        if self.model == "lognormal" and (lowest := min(signals.min(), threshold)) <= 0:
            why = Finding.warning("pod.noise_not_positive", level=lowest)
            return replace(counted, note=str(why))
        log, weights = self.model == "lognormal", self.blanks.weights
        scaled = transformed(signals, log)
        mean = float(np.average(scaled, weights=weights))
        # Positions on this axis are sample standard deviations from the mean.
        axis = Axis(log, mean, math.sqrt(weights @ (scaled - mean) ** 2 / (weights.sum() - 1)))
        k = float(axis.position(threshold))
        probability = _tail_beyond(k, sites, 0.5)
        sites_called = math.ceil(calls @ weights - 1e-9)
        if sites_called and special.bdtrc(sites_called - 1, sites, probability) < 0.05:
            why = Finding.warning("pod.noise_too_heavy", model=self.model)
            return replace(counted, note=str(why))
        return FalseCalls(
            sites=sites,
            calls=counted.calls,
            method=self.model,
            probability=probability,
            probability_95=_tail_beyond(k, sites, 0.95),
            meets_guidance=probability <= FALSE_CALL_LIMIT,
            signal_1_50=axis.value(tolerance_factor(sites, 1 - FALSE_CALL_LIMIT, 0.5)),
        )


def _tail_beyond(k: float, sample: int, confidence: float) -> float:
    """The upper confidence bound on the share of the population above mean + k × s."""

    def excess(z: float) -> float:
        return tolerance_factor(sample, float(special.ndtr(z)), confidence) - k

    if excess(_FARTHEST) <= 0:
        return float(special.ndtr(-_FARTHEST))
    if excess(-_FARTHEST) >= 0:
        return 1.0
    return float(special.ndtr(-optimize.brentq(excess, -_FARTHEST, _FARTHEST, xtol=1e-9)))
