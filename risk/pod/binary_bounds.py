"""Upper confidence bounds on the position at which a hit/miss curve reaches a given POD."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ...schemas.pod_choices import HitMissBound
from ..arrays import Floats
from .binary_fit import BinaryModel
from .links import Z_95

# The handbook's 3.841 is a two-sided 95%, and so a one-sided 97.5%.
CHI_SQUARE: dict[HitMissBound, float] = {
    "profile": Z_95**2,
    "mil-hdbk-1823a": float(special.ndtri(0.975)) ** 2,
}


@dataclass(frozen=True)
class LineFit:
    """A fitted two-parameter curve."""

    model: BinaryModel
    line: Floats

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.model.information(self.line)), np.float64)

    @cached_property
    def peak(self) -> float:
        return self.model.at(self.line)

    @cached_property
    def _flat_deviance(self) -> float:
        return 2 * (self.peak - self.model.flat_log_likelihood())

    def upper_position(self, pod: float, bound: HitMissBound) -> float | None:
        """None when the data, at the bound's confidence, allow a POD that does not rise."""
        target = self.model.link.quantile(pod)
        if bound == "nasa":
            return wald_position(self.line, self.covariance, target)
        if self._flat_deviance <= CHI_SQUARE[bound]:
            return None
        estimate = float((target - self.line[0]) / self.line[1])
        return upper_limit(lambda x: self._deviance(x, target), estimate, CHI_SQUARE[bound])

    def _deviance(self, position: float, target: float) -> float:
        """Of the best rising line through (position, target). Zooming in on a grid of slopes
        needs no concavity, which Firth's penalty lacks."""
        offsets = self.model.trials.x - position
        centre, reach = math.log(self.line[1]), 12.0
        for count in (49, 17, 17, 17, 17):
            log_slopes = np.linspace(centre - reach, centre + reach, count)
            heights = self.model.log_likelihood(target + np.outer(np.exp(log_slopes), offsets))
            centre, reach = log_slopes[heights.argmax()], 2 * reach / (count - 1)
        return 2 * (self.peak - float(heights.max()))


def wald_position(line: Floats, covariance: Floats, target: float) -> float | None:
    """The larger root of (b0 + b1 x − target)² = z² var(b0 + b1 x)."""
    gap, slope = line[0] - target, line[1]
    doubt = Z_95**2 * covariance
    a, b, c = slope**2 - doubt[1, 1], gap * slope - doubt[0, 1], gap**2 - doubt[0, 0]
    return float((-b + math.sqrt(max(b * b - a * c, 0.0))) / a) if a > 0 else None


def upper_limit(
    deviance: Callable[[float], float], estimate: float, critical: float
) -> float | None:
    """Where a profile deviance first reaches `critical` above the estimate, if it does."""
    inside = estimate
    for step in 0.25 * 2.0 ** np.arange(14):
        outside = estimate + float(step)
        if deviance(outside) > critical:

            def excess(x: float) -> float:
                # The square root is nearly straight, so the search is short.
                height = 0.0 if x == estimate else max(deviance(x), 0.0)
                return math.sqrt(height) - math.sqrt(critical)

            return float(optimize.brentq(excess, inside, outside, xtol=1e-6))
        inside = outside
    return None
