"""The chance that an inspection lets a flaw pass."""

import numpy as np

from ...schemas.fracture.case import Pod
from ..arrays import Flags, Floats
from ..bisection import narrow_ratio
from .distributions import median

# Never quite zero, so that it has a logarithm.
_LEAST_MISS = 1e-200


def miss_chance(pod: Pod, size: Floats, allowable_size: float = 0.0) -> Floats:
    """1 - POD at each size, and 1 where a find would be accepted as it is."""
    return np.exp(log_miss_chance(pod, size, allowable_size))


def log_miss_chance(pod: Pod, size: Floats, allowable_size: float = 0.0) -> Floats:
    """The logarithm of `miss_chance`."""
    size = np.asarray(size, dtype=float)
    if pod.link is None:
        miss = 1 - np.interp(size, pod.sizes, pod.probabilities, left=0.0)
        log_miss = np.log(np.maximum(miss, _LEAST_MISS))
    else:
        x = np.log(np.maximum(size, 1e-300)) if pod.log_size else size
        predictor = np.clip(median(pod.intercept) + median(pod.slope) * x, -500, 500)
        if pod.link == "logit":  # The usual link, for which NumPy's SIMD is quicker than SciPy.
            log_miss = -np.log1p(np.exp(predictor))
        else:
            from ..pod.links import LINKS  # Brings the whole of the POD analysis.

            log_miss = LINKS[pod.link].log_miss(predictor)
    return np.asarray(np.maximum(log_miss, np.log(_LEAST_MISS)) * (size > allowable_size))


def size_found_90(pod: Pod, allowable_size: float) -> float | None:
    """The smallest size that the inspection removes nine times in ten, if there is one."""

    def is_missed(size: Floats) -> Flags:
        return miss_chance(pod, size, allowable_size) > 0.1 + 1e-12

    smallest, largest = np.array(1e-12), np.array(1e6)
    return None if is_missed(largest) else float(narrow_ratio(is_missed, smallest, largest, 50)[1])
