"""The probability of a false call, from unflawed sites (NASA/TM-20220013822, 5.2)."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...schemas.pod_choices import NoiseModel
from .readings import Readings
from .results import FalseCalls
from .size_axis import Axis
from .tolerance import tail_beyond, tolerance_factor

FALSE_CALL_LIMIT = 0.01
_GUIDEBOOK_SITES = 60


def counted_false_calls(blanks: Readings) -> FalseCalls | None:
    """Clopper-Pearson bounds from the calls (1 or 0) at unflawed sites."""
    if not (sites := blanks.site_count):
        return None
    share = min(float(blanks.values @ blanks.weights), sites)
    median, upper = (
        float(special.betaincinv(share + 1, sites - share, level)) if share < sites else 1.0
        for level in (0.5, 0.95)
    )
    by_rounding = median > FALSE_CALL_LIMIT and share == 0 and sites >= _GUIDEBOOK_SITES
    note = (
        f"The guidebook counts {_GUIDEBOOK_SITES} sites without a false call as meeting its limit "
        "of 1%. The exact probability is above that limit. Showing 1% would take 69 clean sites."
    )
    return FalseCalls(
        sites=sites,
        calls=int(blanks.values.sum()),
        method="binomial",
        probability=median,
        probability_95=upper,
        meets_guidance=median <= FALSE_CALL_LIMIT or by_rounding,
        note=note if by_rounding else None,
    )


@dataclass(frozen=True)
class Noise:
    """The signals at unflawed sites, and the distribution chosen for them."""

    blanks: Readings
    model: NoiseModel

    def false_calls(self, threshold: float) -> FalseCalls | None:
        """From the fitted distribution; by counting where it cannot be fitted or is too kind."""
        calls = (self.blanks.values >= threshold).astype(np.float64)
        counted = counted_false_calls(replace(self.blanks, values=calls))
        if counted is None:
            return None
        if obstacle := self._obstacle(threshold):
            return replace(counted, note=f"False calls were counted, since {obstacle}")
        axis, sites = self._axis(), counted.sites
        k = float(axis.position(threshold))
        probability = tail_beyond(k, sites, 0.5)
        sites_called = math.ceil(calls @ self.blanks.weights - 1e-9)
        if sites_called and special.bdtrc(sites_called - 1, sites, probability) < 0.05:
            note = f"False calls were counted, since there are more than {self.model} noise gives."
            return replace(counted, note=note)
        return FalseCalls(
            sites=sites,
            calls=counted.calls,
            method=self.model,
            probability=probability,
            probability_95=tail_beyond(k, sites, 0.95),
            meets_guidance=probability <= FALSE_CALL_LIMIT,
            signal_1_50=axis.value(tolerance_factor(sites, 1 - FALSE_CALL_LIMIT, 0.5)),
        )

    def _obstacle(self, threshold: float) -> str | None:
        signals = self.blanks.values
        if self.blanks.site_count < 3 or np.ptp(signals) == 0:
            return "the noise is too sparse or too uniform to fit."
        if self.model == "lognormal" and (lowest := min(signals.min(), threshold)) <= 0:
            return f"the level {lowest:g} has no logarithm. To fit the noise, use --noise normal."
        return None

    def _axis(self) -> Axis:
        """Positions on it are sample standard deviations from the mean."""
        log, weights = self.model == "lognormal", self.blanks.weights
        signals = np.log(self.blanks.values) if log else self.blanks.values
        mean = float(np.average(signals, weights=weights))
        return Axis(log, mean, math.sqrt(weights @ (signals - mean) ** 2 / (weights.sum() - 1)))
