"""The null hypothesis of the permutation tests: rejections fall on inspections at random."""

import numpy as np

from .arrays import Ints

SIGNIFICANCE = 0.05
_SEED = 20250004074
_NUMPY_HYPERGEOMETRIC_LIMIT = 10**9


def seeded_rng() -> np.random.Generator:
    """The same stream each time, so that the same counts always get the same verdict."""
    return np.random.default_rng(_SEED)


def shuffle(rng: np.random.Generator, inspections: Ints, rejections: int, times: int) -> Ints:
    """Each bin's rejections in `times` random histories, with one row for each history."""
    total = int(inspections.sum())
    if rejections <= len(inspections) and rejections**2 <= 2 * total:
        return _shuffle_few(rng, inspections, rejections, times)
    if total < _NUMPY_HYPERGEOMETRIC_LIMIT:
        return rng.multivariate_hypergeometric(inspections, rejections, size=times)
    return np.minimum(rng.multinomial(rejections, inspections / total, size=times), inspections)


def _shuffle_few(rng: np.random.Generator, inspections: Ints, rejections: int, times: int) -> Ints:
    """Quicker for a few: pick inspections at random, and pick again if any came up twice."""
    ends, bins = np.cumsum(inspections), len(inspections)
    picks, again = np.empty((times, rejections), dtype=np.int64), np.arange(times)
    while len(again):
        picks[again] = np.sort(rng.integers(ends[-1], size=(len(again), rejections)), axis=1)
        again = again[(np.diff(picks[again], axis=1) == 0).any(axis=1)]
    cells = np.searchsorted(ends, picks, side="right") + bins * np.arange(times)[:, None]
    return np.bincount(cells.ravel(), minlength=times * bins).reshape(times, bins)
