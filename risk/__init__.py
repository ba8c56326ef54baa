"""The mathematics: numbers in, frozen results out."""

from .tail_estimate import TailEstimate, tail
from .upper_bound import Bound, bound

__all__ = ["Bound", "TailEstimate", "bound", "tail"]
