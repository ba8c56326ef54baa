"""The null hypothesis of both exact tests: the rejections fall on inspections at random."""

import numpy as np

from ndescope.risk._checks import Ints

SIGNIFICANCE = 0.05
_SEED = 20250004074
_NUMPY_HYPERGEOMETRIC_LIMIT = 10**9


def seeded() -> np.random.Generator:
    """The same stream each time, so that the same counts always get the same verdict."""
    return np.random.default_rng(_SEED)


def deal(rng: np.random.Generator, inspections: Ints, rejections: int, times: int) -> Ints:
    """Deal the rejections out among the bins, `times` over: one row for each deal."""
    total = int(inspections.sum())
    if total < _NUMPY_HYPERGEOMETRIC_LIMIT:
        return rng.multivariate_hypergeometric(inspections, rejections, size=times)
    return np.minimum(rng.multinomial(rejections, inspections / total, size=times), inspections)
