"""Validates the numeric arguments of the public functions. Each error quotes the bad value."""

import numpy as np
from numpy.typing import ArrayLike

from ..schemas.findings import InputError
from .arrays import Ints

# Beyond this, floating point cannot reliably distinguish consecutive counts.
LARGEST_COUNT = 10**15


def require(holds: bool, code: str, name: str, value: object, **values: object) -> None:
    """Raise `InputError` with the message `code`, quoting the argument, unless `holds`."""
    if not holds:
        raise InputError.of(code, name=name, value=str(value), **values)


def check_confidence(confidence: float, name: str = "confidence") -> None:
    """Require 0.5 <= confidence < 1. Below 0.5, an upper bound would be under the estimate."""
    require(0.5 <= confidence < 1, "arguments.confidence", name, confidence)


def check_counts(x: float, n: float) -> None:
    """Check x rejections in n inspections."""
    require(1 <= n <= LARGEST_COUNT and n % 1 == 0, "arguments.sample_size", "inspections", n)
    require(x >= 0 and x % 1 == 0, "arguments.count", "rejections", x)
    require(x <= n, "arguments.above_inspections", "rejections", x, n=str(n), in_bins=False)


def paired_counts(inspections: ArrayLike, rejections: ArrayLike) -> tuple[Ints, Ints]:
    """Validate two equally long lists of counts, with rejections <= inspections in each bin."""
    n, x = _counts("inspections", inspections), _counts("rejections", rejections)
    require(len(n) == len(x), "arguments.length", "rejections", len(x), length=len(n))
    for at in np.flatnonzero(x > n):
        name = f"rejections[{at}]"
        require(False, "arguments.above_inspections", name, x[at], n=n[at], in_bins=True)
    return n, x


def _counts(name: str, values: ArrayLike) -> Ints:
    numbers = np.asarray(values, dtype=float)
    require(numbers.ndim == 1, "arguments.shape", name, numbers.shape)
    whole = (numbers >= 0) & (numbers <= LARGEST_COUNT) & (np.floor(numbers) == numbers)
    for at in np.flatnonzero(~whole):
        require(False, "arguments.count", f"{name}[{at}]", numbers[at])
    return numbers.astype(np.int64)
