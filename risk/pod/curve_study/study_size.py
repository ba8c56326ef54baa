"""Combines the inspectors' a90/95 into one detectable flaw size (NASA/TM-20220013822, 5.3).

It also gives a cautious size, the largest by any plausible method. That is needed because a
hit/miss a90/95 is too small if the wrong size scale (linear or log) was chosen, and the published
signal bounds omit some of the regression line's uncertainty.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ....schemas.pod.options import CurveOptions
from ...bounds import upper_bound
from ..readings import Readings
from .results import Alternative, Inspector, InspectorSpread

Sizes = Sequence[float | None]

# An inspection that qualifies at all misses no more than this share of the larger flaws.
_HIGHEST_MISS_FLOOR = 0.1


def detectable_size(sizes: Sizes, options: CurveOptions) -> float | None:
    """The Standard NDE flaw size, or a lone inspector's a90/95. None if any inspector has none."""
    if spread := inspector_spread(sizes, options):
        return spread.mean + spread.k1 * spread.standard_deviation
    return sizes[0] if len(sizes) == 1 else None


def inspector_spread(sizes: Sizes, options: CurveOptions) -> InspectorSpread | None:
    """The mean, sd and tolerance factor of the a90/95, on a linear scale even for log curves."""
    known = [size for size in sizes if size is not None]
    if len(known) < max(len(sizes), 2):
        return None
    k1 = tolerance_factor(len(known), options.coverage, options.confidence)
    mean, deviation = statistics.fmean(known), statistics.stdev(known)
    return InspectorSpread(mean, deviation, k1, options.coverage, options.confidence)


def tolerance_factor(sample: int, coverage: float, confidence: float) -> float:
    """k such that mean + k × s exceeds the share `coverage` of a normal population with the
    given confidence: the noncentral t quantile t(confidence; n − 1, z √n) / √n."""
    root = math.sqrt(sample)
    return float(special.nctdtrit(sample - 1, special.ndtri(coverage) * root, confidence)) / root


def outliers(sizes: Sizes) -> set[int]:
    """The outliers' indexes, by Rosner's generalized extreme studentized deviate test at 5%.

    It looks for up to a fifth of the sample, so that two outliers cannot hide each other.
    """
    left = {index: size for index, size in enumerate(sizes) if size is not None}
    removed, found = [], 0
    for _ in range(max(1, len(left) // 5) if len(left) >= 4 else 0):
        n, mean = len(left), statistics.fmean(left.values())
        if (deviation := statistics.stdev(left.values())) <= 1e-9 * abs(mean):
            break
        distance, index = max((abs(size - mean), index) for index, size in left.items())
        t = float(special.stdtrit(n - 2, 1 - 0.05 / (2 * n)))
        removed.append(index)
        if distance / deviation > (n - 1) * t / math.sqrt(n * (n - 2 + t * t)):
            found = len(removed)
        del left[index]
    return set(removed[:found])


def larger_than(size: float, alternatives: Sequence[Alternative]) -> Alternative | None:
    """The plausible alternative with the largest size, if that is above `size`."""
    larger = [one for one in alternatives if one.plausible and (one.detectable_size or 0) > size]
    return max(larger, key=lambda one: one.detectable_size or 0, default=None)


def with_cautious_size(
    inspector: Inspector, flaws: Readings, others: Sizes, options: CurveOptions
) -> Inspector:
    """Add the largest of the inspector's a90/95 and `others`, and the miss floor above it."""
    if inspector.a90_95 is None:
        return inspector
    size = max([inspector.a90_95, *filter(None, others)])
    large = flaws.where(flaws.sizes >= size)
    misses = float(np.sum((large.values < options.hit_level) * large.weights))
    return replace(inspector, cautious_a90_95=size, miss_floor=miss_floor(misses, large.site_count))


def miss_floor(misses: float, flaws: int) -> float:
    """The least chance of a miss that a study can support, however large the flaw.

    It is the median of Beta(m + 1, N − m), for m `misses` among the N `flaws` at or above a90/95,
    and at most 10%.

    >>> round(miss_floor(0, 20), 5)
    0.03406
    """
    return min(_HIGHEST_MISS_FLOOR, upper_bound(misses, flaws, 0.5))
