"""Checks on the numbers that the public functions take. Each error quotes the bad value."""

import numpy as np
from numpy.typing import ArrayLike

from ..schemas import InputError, Problem
from .arrays import Ints

# Beyond this, floating point no longer tells one count from the next.
LARGEST_COUNT = 10**15


def require(holds: bool, name: str, value: object, remedy: str) -> None:
    """Refuse `value` unless the condition on it holds."""
    if not holds:
        raise InputError(Problem(f"{name} cannot be {value}.", remedy))


def check_confidence(confidence: float) -> None:
    """Below one half, an "upper bound" would lie under the estimate."""
    remedy = "Give a fraction from 0.5 to below 1, such as 0.95."
    require(0.5 <= confidence < 1, "confidence", confidence, remedy)


def check_counts(rejections: float, inspections: float) -> None:
    """One pair of x and n."""
    whole = 1 <= inspections <= LARGEST_COUNT and inspections % 1 == 0
    require(whole, "inspections", inspections, "Give a whole number from 1 to 1e15.")
    whole = rejections >= 0 and rejections % 1 == 0
    require(whole, "rejections", rejections, "Give a whole number, 0 or more.")
    remedy = f"That is more than the {inspections} inspections. Give the rejections first."
    require(rejections <= inspections, "rejections", rejections, remedy)


def paired_counts(inspections: ArrayLike, rejections: ArrayLike) -> tuple[Ints, Ints]:
    """Two equally long lists of counts, with no more rejections than inspections in any place."""
    n, x = _counts("inspections", inspections), _counts("rejections", rejections)
    remedy = f"Give one count for each of the {len(n)} counts of inspections."
    require(len(n) == len(x), "the length of rejections", len(x), remedy)
    for place in np.flatnonzero(x > n)[:1]:
        remedy = f"That is more than its {n[place]} inspections. Give the inspections first."
        require(False, f"rejections[{place}]", x[place], remedy)
    return n, x


def _counts(name: str, values: ArrayLike) -> Ints:
    numbers = np.asarray(values, dtype=float)
    require(numbers.ndim == 1, f"the shape of {name}", numbers.shape, "Give a flat list of counts.")
    whole = (numbers >= 0) & (numbers <= LARGEST_COUNT) & (np.floor(numbers) == numbers)
    for place in np.flatnonzero(~whole)[:1]:
        require(False, f"{name}[{place}]", numbers[place], "Give a whole number, 0 or more.")
    return numbers.astype(np.int64)
