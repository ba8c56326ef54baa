"""What every crack geometry must supply.

a is the crack's depth, c its length along the surface, t the thickness, b the half-width and r a
radius. The geometry factors F are such that K = (F_tension St + F_bending Sb) sqrt(pi a).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

from ...arrays import Flags
from ..kernel.compiled import inlined, larger
from ..kernel.lanes import HUGE, Lanes
from ..parts import Values
from ..variables import Fault

# Tension and bending at the deep tip, then tension and bending at the surface tip.
Factors = tuple[float, float, float, float]
# Gives the value of a key of `[geometry]`, which is huge if the case leaves it out.
Dimension = Callable[[str], Values]


class Section(NamedTuple):
    """The dimensions that the kernel reads, and the range in which the solution is valid.

    A part fails when a reaches `wall` or c reaches `longest`. `misproportioned` marks a part that
    is outside the valid range whatever its crack.
    """

    wall: Values
    longest: Values
    thickness: Values = HUGE
    half_width: Values = HUGE
    radius: Values = HUGE
    least_aspect: float = 0.0
    most_aspect: float = HUGE
    valid_depth: Values = HUGE
    valid_length: Values = HUGE
    misproportioned: bool | Flags = False


@dataclass(frozen=True, kw_only=True)
class Solution:
    """One geometry.

    `find_factors` is compiled, and calls `store` for every lane. `limits` says in words what each
    of the range faults in `lanes` means here. `faults` finds dimensions that cannot go together.
    `wall_name` is what messages call `Section.wall`. A crack that runs through the thickness has
    no aspect ratio, and takes the higher toughness of a thin sheet.
    """

    find_factors: Callable[[Lanes], None]
    section: Callable[[Dimension], Section]
    limits: Mapping[int, str]
    faults: Callable[[Dimension], Iterable[Fault]] = lambda _: ()
    wall_name: str = "the wall (geometry.thickness)"
    runs_through: bool = False


@inlined
def store(s: Lanes, i: int, factors: Factors, lost_area: float, lost_modulus: float) -> None:
    """Keep K, and the stress on the net section, for a unit of each stress."""
    root = sqrt(3.1415927 * s.a[i])
    s.deep_tension[i], s.deep_bending[i] = factors[0] * root, factors[1] * root
    s.surface_tension[i], s.surface_bending[i] = factors[2] * root, factors[3] * root
    s.net_tension[i] = 1.0 / larger(1.0 - lost_area, 1e-3)
    s.net_bending[i] = 1.0 / larger(1.0 - lost_modulus, 1e-3)
