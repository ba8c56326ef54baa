"""Computes p, g and CUSUM control charts, and a sequential test for a rise in a rare rate.

The sequential test stays valid when repeated nightly. The charts only show where to look:
`process_control` decides whether a history is stable.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import Flags, Floats, Ints
from .assumptions import SIGNIFICANCE
from .bisection import first_true

# The tail probability beyond each control limit: that of three sigma in a normal distribution.
_BEYOND_LIMIT = 0.00135
_MEAN_RANGE_OF_TWO = 1.128
# Above this rate events are not rare, and the g chart and the Bernoulli CUSUM are not drawn.
HIGHEST_RARE_RATE = 0.2
_FINEST_LATTICE = 400

# By Ville's inequality, a steady process ever reaches this e-value with a chance of at most 5%.
ALARM_AT = 1 / SIGNIFICANCE
# The guarantee needs these to be fixed before the data are seen, so they are not settings.
_RISES = np.array([3.0, 10.0, 30.0, 100.0])
# Every one of the latest rejections is tried as the start of a rise, and earlier ones sparsely.
# Leaving terms out only lowers the e-value, so the guarantee holds.
_EVERY_START_WITHIN, _SPARSE_STEP = 200, 1.1
_LOG_OF_LARGEST = 690.0


def exact_limits(inspections: Ints, rate: float) -> tuple[Ints, Ints]:
    """Exact binomial p chart limits: each bin's fewest and most rejections that give no signal."""

    def quantile(probability: float) -> Ints:
        def reached(count: Ints) -> Flags:
            passed = np.maximum(inspections - count, 1)
            below = special.betaincc(count + 1, passed, rate)
            return np.asarray((count >= inspections) | (below >= probability))

        return first_true(reached, np.zeros_like(inspections), inspections)

    return quantile(_BEYOND_LIMIT), quantile(1 - _BEYOND_LIMIT)


def sigma_limits(inspections: Ints, rate: float, dispersion: float = 1.0) -> tuple[Floats, Floats]:
    """Three-sigma limits on each bin's rate: the textbook p chart, or Laney's with `dispersion`."""
    spread = 3 * dispersion * np.sqrt(rate * (1 - rate) / inspections)
    return np.maximum(rate - spread, 0), np.minimum(rate + spread, 1)


def laney_dispersion(inspections: Ints, rejections: Ints, rate: float) -> float:
    """Laney's σz: the spread of the bins' z scores, from their mean moving range."""
    z = (rejections / inspections - rate) / np.sqrt(rate * (1 - rate) / inspections)
    return float(np.abs(np.diff(z)).mean() / _MEAN_RANGE_OF_TWO)


def positions(inspections: Ints, rejections: Ints) -> Ints:
    """The running number of the inspection at which each rejection came.

    The order within a day is not known, so a day's rejections are spread evenly over it.
    """
    day = np.repeat(np.arange(len(rejections)), rejections)
    rank = np.arange(len(day)) - (np.cumsum(rejections) - rejections)[day]
    within = np.ceil((rank + 0.5) * inspections[day] / rejections[day]).astype(np.int64)
    return np.asarray((np.cumsum(inspections) - inspections)[day] + within)


def gap_limits(rate: float) -> tuple[int, int, int]:
    """Lower limit, median and upper limit of the inspections from one rejection to the next."""
    low, median, high = (
        max(1, math.ceil(math.log1p(-probability) / math.log1p(-rate)))
        for probability in (_BEYOND_LIMIT, 0.5, 1 - _BEYOND_LIMIT)
    )
    return low, median, high


def cusum_spacing(rate: float) -> int:
    """m, where the CUSUM gains 1 at a rejection and loses 1/m at each inspection.

    This is the likelihood ratio for a doubling of the odds, rounded to a whole m.
    """
    return round(math.log(2) / math.log1p(rate))


def cusum_limit(rate: float, run_length: float) -> float:
    """The lowest CUSUM limit whose in-control average run length is `run_length` inspections.

    The CUSUM is a Markov chain on multiples of 1/m that falls one step at a time, so one forward
    recursion gives the mean run length of each limit in turn. When m is large the chain is near
    its Poisson limit, and a coarser chain with the same rejections per unit of fall is used.
    """
    spacing = cusum_spacing(rate)
    m = min(spacing, _FINEST_LATTICE)
    p, wanted = rate * spacing / m, run_length * m / spacing
    # At j steps below the limit, the mean run length is a × free[j] − forced[j] for some a.
    free, forced = [0.0] * m + [1.0], [0.0] * (m + 1)
    while True:
        free.append((free[-1] - p * free[-m]) / (1 - p))
        forced.append((forced[-1] + 1 - p * forced[-m]) / (1 - p))
        rise, steps = free[-1] - free[-2], len(free) - m - 1
        if rise <= 0 or (forced[-1] - forced[-2]) / rise * free[-2] - forced[-2] >= wanted:
            return steps / m


def cusum_peaks(at: Ints, spacing: int) -> Floats:
    """The Bernoulli CUSUM just after each rejection, given their `positions`."""
    falls = (np.diff(at, prepend=0) - 1) / spacing
    jump = 1 - 1 / spacing
    # Lindley's recursion: a walk held at zero is the free walk less its lowest point so far.
    free = np.cumsum(jump - falls) - jump
    return np.asarray(free - np.minimum.accumulate(np.minimum(free, 0)) + jump)


def e_values(at: ArrayLike) -> Floats:
    """The sequential test's evidence of a rise after each rejection, given their `positions`.

    With t₁ … tₖ for those, and r for each of 3, 10, 30 and 100:

        E = 10/(k + 9) + Σ over j < k of 10/((j + 9)(j + 10))
                           × the mean over r of r^(k − j) × (tₖ / (tⱼ + r (tₖ − tⱼ)))^k

    Each term is the likelihood ratio of an r-fold rise after the j-th rejection, with the unknown
    steady rate divided out. Their weighted sum is a martingale while the rate is steady.

    >>> round(float(e_values([5000, 11000, 16000, 22000, 28000, 33000])[-1]), 4)
    0.7212
    """
    t = np.asarray(at, dtype=float)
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
