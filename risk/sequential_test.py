"""A test for a rise in the rate that keeps its 5% of false alarms however often it is read."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .random_placement import SIGNIFICANCE

# By Ville's inequality, a steady process ever reaches this e-value with a chance of at most 5%.
ALARM_AT = 1 / SIGNIFICANCE
# The guarantee needs these to be fixed before the data are seen, so they are no settings.
_RISES = np.array([3.0, 10.0, 30.0, 100.0])
# Every one of the latest rejections is tried as the start of a rise, and earlier ones sparsely.
# Leaving terms out only lowers the e-value, so the guarantee holds.
_EVERY_START_WITHIN, _SPARSE_STEP = 200, 1.1
_LOG_OF_LARGEST = 690.0


def e_values(positions: ArrayLike) -> Floats:
    """The evidence of a rise after each rejection, given the inspections so far at each.

    With t₁ … tₖ for `positions`, and r for each of 3, 10, 30 and 100:

        E = 10/(k + 9) + Σ over j < k of 10/((j + 9)(j + 10))
                           × the mean over r of r^(k − j) × (tₖ / (tⱼ + r (tₖ − tⱼ)))^k

    Each term is the likelihood ratio of an r-fold rise after the j-th rejection, with the unknown
    steady rate divided out. Their weighted sum is a martingale while the rate is steady.

    >>> round(float(e_values([5000, 11000, 16000, 22000, 28000, 33000])[-1]), 4)
    0.7212
    """
    t = np.asarray(positions, dtype=float)
    k = np.arange(1, len(t) + 1)
    total = 10 / (k + 9)
    rises = _RISES[:, None]
    for lag in _lags(len(t)):
        j = k[:-lag]
        stretch = np.log1p((rises - 1) * (1 - t[:-lag] / t[lag:]))
        ratios = np.exp(np.minimum(lag * np.log(rises) - k[lag:] * stretch, _LOG_OF_LARGEST))
        total[lag:] += 10 / ((j + 9.0) * (j + 10.0)) * ratios.mean(axis=0)
    return np.asarray(total)


def _lags(count: int) -> list[int]:
    lags, lag = [], 1
    while lag < count:
        lags.append(lag)
        lag = lag + 1 if lag < _EVERY_START_WITHIN else round(lag * _SPARSE_STEP)
    return lags
