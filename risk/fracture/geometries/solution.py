"""Defines the interface of a stress intensity solution, which every crack geometry implements.

a is the crack's depth, c its length along the surface, t the thickness, b the half-width and r a
radius. The geometry factors F are such that K is the sum of F S sqrt(pi a) over the stresses.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

from ....schemas.findings import Finding
from ...arrays import Flags
from ..inputs.variables import Values
from ..kernel.compiled import inlined, larger
from ..kernel.lanes import HUGE, Array, Lanes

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
    least_depth: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The stress intensity solution of one crack geometry.

    `find_factors` is compiled, and calls `store` for every lane. Its second argument holds the
    case's own table of sizes and factors. `check` finds dimensions that cannot go together.
    `limits` has the code of a message for each of the range flags in `lanes`. `wall` is the code
    of the message that names `Section.wall`, and `size_name` is what a report calls a.

    A crack with one tip, which has no `length_name`, has no aspect ratio. One that `runs_through`
    the thickness takes the higher toughness of a thin sheet. `beyond_wall` is the solution with
    which a crack grows on after it breaks through.
    """

    title: str
    find_factors: Callable[[Lanes, Array], None]
    section: Callable[[Dimension], Section]
    limits: Mapping[int, str]
    check: Callable[[Dimension], Iterable[Finding]] = lambda _: ()
    size_name: str = "Depth"
    length_name: str | None = None
    wall: str = "valid_range.wall"
    has_hole: bool = False
    runs_through: bool = False
    beyond_wall: "Solution | None" = None


@inlined
def store(s: Lanes, i: int, factors: Factors, lost_area: float, lost_modulus: float) -> None:
    """Store in lane i the K and the net section stress per unit of each applied stress.

    Without a hole, a residual stress on the crack's faces acts as the same remote tension would.
    """
    root = sqrt(3.1415927 * s.a[i])
    s.deep_tension[i], s.deep_bending[i] = factors[0] * root, factors[1] * root
    s.surface_tension[i], s.surface_bending[i] = factors[2] * root, factors[3] * root
    s.deep_residual[i] = s.residual[i] * s.deep_tension[i]
    s.surface_residual[i] = s.residual[i] * s.surface_tension[i]
    s.net_tension[i] = 1.0 / larger(1.0 - lost_area, 1e-3)
    s.net_bending[i] = 1.0 / larger(1.0 - lost_modulus, 1e-3)
