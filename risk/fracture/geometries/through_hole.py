"""One or two through cracks at a hole. The size is the length from the bore to the tip."""

from math import sqrt

import numpy as np

from ..kernel.compiled import compiled, cos, inlined, larger
from ..kernel.lanes import BAD_RADIUS, LANES, TOO_WIDE, Array, Lanes
from . import hole
from .hole import one_crack, pin, store_at_hole, two_cracks
from .solution import Dimension, Section, Solution, store


@inlined
def factors(c: float, r: float, b: float, cracks: float) -> tuple[float, float, float]:
    """The factors for tension and for bearing, and the finite width factor within them."""
    z, half_share = r / (r + c), 0.5 * r / b
    if cracks < 1.5:
        reach, tension = (2.0 * r + c) / larger(2.0 * b - c, 1e-20), one_crack(z)
        bearing = tension * half_share + pin(z)
    else:
        reach, tension = (r + c) / b, two_cracks(z)
        # Fitted to plane finite elements. Far from the hole it tends to a wedge force's z/pi.
        bearing = (tension + z * (1.7175 - 1.8309 * z)) * half_share
        bearing += z * (0.31830989 + z * (0.1612 + z * (-0.3541 + z * 0.7563)))
    width = 1.0 / sqrt(cos(1.5707963 * r / b) * cos(1.5707963 * reach))
    return tension * width, bearing * width, width


@compiled
def _find_factors(s: Lanes, _table: Array) -> None:
    for i in range(LANES):
        c, r, b = s.a[i], s.radius[i], s.half_width[i]
        lost = (r + 0.5 * s.cracks[i] * c) / b
        tension, bearing, width = factors(c, r, b, s.cracks[i])
        # A stress on the faces has a factor between a short edge crack's and a long single
        # crack's. Tension takes the first and compression the second, so neither flatters.
        on_faces = width * (1.1215 if s.residual[i] > 0.0 else 0.7071)
        # Bending counts in full, which bounds it.
        store(s, i, (tension, tension, tension, tension), lost, lost)
        store_at_hole(s, i, (bearing, bearing), (on_faces, on_faces))


def _section(get: Dimension) -> Section:
    b, r = get("width") / 2, get("hole_diameter") / 2
    ligament = np.maximum(b - r, 1e-12)
    return Section(
        wall=ligament,
        longest=ligament,
        half_width=b,
        radius=r,
        valid_length=0.751 * b - r,
        misproportioned=b < 2.999 * r,
    )


SOLUTION = Solution(
    title="Through crack at a hole",
    find_factors=_find_factors,
    section=_section,
    limits={
        TOO_WIDE: "a tip more than 75% of the way from the hole's centre to the plate's edge",
        BAD_RADIUS: "a plate that is less than three hole diameters wide",
    },
    faults=hole.faults,
    size_name="Length from the bore",
    wall_name="the edge of the plate",
    has_hole=True,
    runs_through=True,
)
