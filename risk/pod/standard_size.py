"""The Standard NDE flaw size, from the inspectors' a90/95 (NASA/TM-20220013822, 5.3)."""

import math
import statistics
from collections.abc import Sequence

from scipy import special

from ...schemas.pod_options import CurveOptions
from .results import InspectorSpread
from .tolerance import tolerance_factor


def inspector_spread(sizes: Sequence[float], coverage: float, confidence: float) -> InspectorSpread:
    """In the sizes' own units, even when the curves use log size."""
    k1 = tolerance_factor(len(sizes), coverage, confidence)
    mean, deviation = statistics.fmean(sizes), statistics.stdev(sizes)
    return InspectorSpread(mean, deviation, k1, coverage, confidence)


def detectable_size(sizes: Sequence[float | None], options: CurveOptions) -> float | None:
    """The Standard NDE flaw size, or a lone inspector's a90/95. None if any inspector has none."""
    known = [size for size in sizes if size is not None]
    if len(known) < len(sizes):
        return None
    if len(known) == 1:
        return known[0]
    spread = inspector_spread(known, options.coverage, options.confidence)
    return spread.mean + spread.k1 * spread.standard_deviation


def outliers(sizes: Sequence[float]) -> set[int]:
    """Their places, by Rosner's generalized extreme studentized deviate test at 5%.

    It looks for up to a fifth of the sample, so that two outliers cannot hide each other.
    """
    left, removed, found = dict(enumerate(sizes)), [], 0
    for _ in range(max(1, len(sizes) // 5) if len(sizes) >= 4 else 0):
        n, mean = len(left), statistics.fmean(left.values())
        if (deviation := statistics.stdev(left.values())) <= 1e-9 * abs(mean):
            break
        distance, place = max((abs(size - mean), place) for place, size in left.items())
        t = float(special.stdtrit(n - 2, 1 - 0.05 / (2 * n)))
        removed.append(place)
        if distance / deviation > (n - 1) * t / math.sqrt(n * (n - 2 + t * t)):
            found = len(removed)
        del left[place]
    return set(removed[:found])
