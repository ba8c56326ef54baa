"""A fitted POD curve, in the user's units."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.pod_choices import Link
from ..arrays import Floats
from .links import LINKS
from .size_axis import Axis, transformed


@dataclass(frozen=True)
class Curve:
    """POD(a) = floor + (ceiling − floor) × F(intercept + slope × x), where F inverts the link and
    x is the size a, or its natural logarithm.

    `covariance` is that of (intercept, slope). `ceiling_lower` is the one-sided 95% profile
    likelihood bound of a ceiling that was estimated.
    """

    link: Link
    log_size: bool
    intercept: float
    slope: float
    covariance: tuple[tuple[float, float], tuple[float, float]]
    floor: float = 0.0
    ceiling: float = 1.0
    ceiling_lower: float | None = None

    @classmethod
    def _from_positions(cls, link: Link, axis: Axis, line: Floats, covariance: Floats) -> Self:
        (intercept, slope), matrix = axis.line_in_own_units(line, covariance)
        (first, both), (_, second) = matrix.tolist()
        return cls(link, axis.log, float(intercept), float(slope), ((first, both), (both, second)))

    def pod(self, sizes: ArrayLike) -> Floats:
        """The estimated probability of detection at each size."""
        with np.errstate(divide="ignore"):
            predictor = self.intercept + self.slope * transformed(sizes, self.log_size)
        rise = np.exp(LINKS[self.link].log_hit(predictor))
        return self.floor + (self.ceiling - self.floor) * rise

    def size_at(self, pod: float) -> float | None:
        """The size where the curve crosses `pod`, if it does so at a positive size."""
        if not self.floor < pod < self.ceiling:
            return None
        predictor = LINKS[self.link].quantile((pod - self.floor) / (self.ceiling - self.floor))
        x = (predictor - self.intercept) / self.slope
        size = float(np.exp(min(x, 700.0))) if self.log_size else x
        return size if size > 0 else None
