"""The stress factor that a flaw gets from its place on the part."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...schemas.fracture.case import Location
from ..arrays import Floats

_POINTS_ALONG, _POINTS_AROUND = 1024, 128


@dataclass(frozen=True)
class StressField:
    """`factors` fall from the highest; `hotter` is the share of the part above each."""

    hotter: Floats
    factors: Floats

    def factor(self, hotter: Floats) -> Floats:
        """The factor that so large a share of the part exceeds."""
        return np.interp(hotter, self.hotter, self.factors)


@lru_cache(maxsize=4)
def stress_field(location: Location) -> StressField:
    """The distribution of the factor over the part, for flaws that are spread evenly."""
    stations = np.array(location.stations)
    along = _midpoints(max(8, _POINTS_ALONG // (len(stations) - 1)))
    places = stations[:-1, None] + np.diff(stations)[:, None] * along
    factors = np.interp(places.ravel(), stations, location.factors)
    shares = np.repeat(np.diff(stations), len(along))
    if location.around == "cosine":
        factors = np.outer(factors, np.cos(np.pi / 2 * _midpoints(_POINTS_AROUND))).ravel()
        shares = np.repeat(shares, _POINTS_AROUND)
    order = np.argsort(-factors, kind="stable")
    hotter = (np.cumsum(shares[order]) - shares[order] / 2) / shares.sum()
    # A short table is quicker to search. Its points crowd towards the hot end.
    kept = np.linspace(0, 1, 513) ** 3
    highest = max(location.factors)
    return StressField(kept, np.interp(kept, [0.0, *hotter], [highest, *factors[order]]))


def _midpoints(count: int) -> Floats:
    return (np.arange(count, dtype=float) + 0.5) / count
