"""One or two surface cracks in the middle of a hole's bore, by Newman and Raju's equations.

a is the half-length along the bore, c the depth into the plate, and h half the thickness.
"""

from ..kernel.compiled import compiled, inlined, larger, smaller
from ..kernel.lanes import BAD_RADIUS, LANES, Array, Lanes
from . import hole, through_hole
from .hole import (
    AtTips,
    for_number_of_cracks,
    part_through_pin,
    part_through_width,
    store_at_hole,
    two_cracks,
)
from .newman_raju import buried_ellipse
from .solution import Factors, Solution, store


@inlined
def factors(
    a: float, c: float, h: float, r: float, b: float, cracks: float
) -> tuple[Factors, AtTips, AtTips]:
    """As a corner crack's, at a and then at c. Bending counts in full, which bounds it."""
    v = smaller(a / h, 1.1)
    left = larger(1.0 - v, 0.01)
    left5 = left * (left * left) * (left * left)
    width = part_through_width(c, v, r, b, cracks)
    bore, deepest = buried_ellipse(a / c, v)
    bore, deepest = bore * width * (1.0 + 0.1 * left5 * left5), deepest * width
    remote, bolt = for_number_of_cracks(a * c / (h * r), cracks)
    z_bore, z_deepest = r / (r + c * 0.15643447), r / (r + c)
    near_bore = bore / (1.0 + 0.08 * z_bore * z_bore)
    near_deepest = deepest / (1.0 + 0.08 * z_deepest * z_deepest)
    at_a = remote * near_bore * two_cracks(z_bore)
    at_c = remote * near_deepest * two_cracks(z_deepest)
    bearing = (
        bolt * near_bore * part_through_pin(z_bore, r / b),
        bolt * near_deepest * part_through_pin(z_deepest, r / b),
    )
    return (at_a, at_a, at_c, at_c), bearing, (remote * bore, remote * deepest)


@compiled
def _find_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        a, c, h, r, b = s.a[i], s.c[i], s.thickness[i], s.radius[i], s.half_width[i]
        lost = (r + 0.39269908 * s.cracks[i] * a * c / h) / b
        remote, bearing, on_faces = factors(a, c, h, r, b, s.cracks[i])
        store(s, i, remote, lost, lost)
        store_at_hole(s, i, bearing, on_faces)


SOLUTION = Solution(
    title="Surface crack in the bore of a hole",
    find_factors=_find_factors,
    section=lambda get: hole.part_through_section(get, get("thickness") / 2),
    limits={
        **hole.PART_THROUGH_LIMITS,
        BAD_RADIUS: "a hole whose diameter is under 0.5 or over 2 times the thickness",
    },
    faults=hole.faults,
    size_name="Half-length along the bore",
    length_name="Depth into the plate",
    wall_name="half the thickness",
    has_hole=True,
    beyond_wall=through_hole.SOLUTION,
)
