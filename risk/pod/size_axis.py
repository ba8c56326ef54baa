"""The scale on which a model is fitted. Standardizing it makes the fits free of units."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats


def transformed(values: ArrayLike, log: bool) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    return np.log(array) if log else array


@dataclass(frozen=True)
class Axis:
    """Position = (value, or its natural logarithm, − centre) / spread."""

    log: bool
    centre: float
    spread: float

    @classmethod
    def spanning(cls, values: Floats, log: bool) -> Self:
        scaled = transformed(values, log)
        return cls(log, float(scaled.mean()), float(scaled.std()) or 1.0)

    def position(self, values: ArrayLike) -> Floats:
        return (transformed(values, self.log) - self.centre) / self.spread

    def value(self, position: float) -> float:
        scaled = self.centre + self.spread * position
        return float(np.exp(min(scaled, 700.0))) if self.log else float(scaled)

    def line_in_own_units(self, line: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """An (intercept, slope) over positions, and its covariance, restated over values."""
        change = np.array([[1, -self.centre / self.spread], [0, 1 / self.spread]])
        return change @ line, change @ covariance @ change.T


def evenly_spaced(low: float, high: float, count: int, log: bool) -> Floats:
    return np.asarray((np.geomspace if log else np.linspace)(low, high, count), dtype=np.float64)
