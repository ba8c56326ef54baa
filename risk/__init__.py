"""The mathematics: numbers in, frozen results out."""

from ndescope.risk._bound import Bound, bound
from ndescope.risk._tail import TailEstimate, tail

__all__ = ["Bound", "TailEstimate", "bound", "tail"]
