"""The chance that an inspection lets a flaw pass."""

import numpy as np
from scipy import special

from ...schemas.fracture.case import Pod
from .distributions import Floats, median

# Never quite zero, so that it has a logarithm.
_LEAST_MISS = 1e-200


def miss_chance(pod: Pod, size: Floats, allowable_size: float = 0.0) -> Floats:
    """1 - POD at each size, and 1 where a find would be accepted as it is."""
    size = np.asarray(size, dtype=float)
    if pod.link is None:
        miss = 1 - np.interp(size, pod.sizes, pod.probabilities, left=0.0)
    else:
        x = np.log(np.maximum(size, 1e-300)) if pod.log_size else size
        miss = _miss_by_link(pod.link, median(pod.intercept) + median(pod.slope) * x)
    return np.where(size > allowable_size, np.maximum(miss, _LEAST_MISS), 1.0)


def _miss_by_link(link: str, predictor: Floats) -> Floats:
    predictor = np.clip(predictor, -500, 500)
    match link:
        case "logit":
            miss = special.expit(-predictor)
        case "probit":
            miss = special.ndtr(-predictor)
        case "cloglog":
            miss = np.exp(-np.exp(predictor))
        case _:
            miss = -np.expm1(-np.exp(-predictor))
    return np.asarray(miss, dtype=float)


def size_found_90(pod: Pod, allowable_size: float) -> float | None:
    """The smallest size that the inspection removes nine times in ten, if there is one."""
    low, high = 1e-12, 1e6
    if miss_chance(pod, np.array(high), allowable_size) > 0.1 + 1e-12:
        return None
    for _ in range(50):
        middle = (low * high) ** 0.5
        found = miss_chance(pod, np.array(middle), allowable_size) <= 0.1 + 1e-12
        low, high = (low, middle) if found else (middle, high)
    return high
