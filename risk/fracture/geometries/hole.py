"""What the cracks at a hole share.

Each term is a function of z = 1/(1 + c/r), which is 1 at the bore and falls to 0 far from it. For
a part-through crack, c is first multiplied by a cosine of the angle along its front.
"""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from ..kernel.compiled import cos, inlined, larger
from ..kernel.lanes import BAD_ASPECT, TOO_WIDE, Lanes
from ..parts import Values
from ..variables import Fault
from .solution import ODD_SHAPE, Dimension, Section

# At the deep tip, then at the surface tip.
AtTips = tuple[float, float]

PART_THROUGH_LIMITS = {
    BAD_ASPECT: ODD_SHAPE,
    TOO_WIDE: "a tip more than halfway from the hole's centre to the plate's edge",
}


@inlined
def two_cracks(z: float) -> float:
    """Two through cracks at an open hole in a wide plate, in tension."""
    return 1.0 + z * (0.358 + z * (1.425 + z * (-1.578 + z * 2.156)))


@inlined
def one_crack(z: float) -> float:
    """f0: one through crack at an open hole in a wide plate, in tension."""
    return 0.7071 + z * (0.7548 + z * (0.3415 + z * (0.642 + z * 0.9196)))


@inlined
def pin(z: float) -> float:
    """f1: one through crack at a hole in a wide plate, loaded by its bolt."""
    return z * (0.078 + z * (0.7588 + z * (-0.4293 + z * (0.0644 + z * 0.651))))


@inlined
def part_through_pin(z: float, r_over_b: float) -> float:
    """What takes the place of `two_cracks` in a part-through crack's factor for bearing."""
    crowding = sqrt((1.0 + r_over_b) / larger(1.0 - r_over_b, 1e-4))
    return 0.5 * r_over_b * one_crack(z) + crowding * pin(z)


@inlined
def part_through_width(c: float, v: float, r: float, b: float, cracks: float) -> float:
    """Newman and Raju's finite width factor."""
    angle = 3.1415927 * (2.0 * r + cracks * c) * sqrt(v)
    angle /= larger(4.0 * (b - c) + 2.0 * cracks * c, 1e-20)
    return 1.0 / sqrt(cos(1.5707963 * r / b) * cos(angle))


@inlined
def for_number_of_cracks(area: float, cracks: float) -> tuple[float, float]:
    """Shah's factor, where `area` is ac/tr: for tension, then for bearing.

    The equations for tension are those of two cracks, and the ones for bearing are those of one.
    """
    one_over_two = sqrt((1.2732395 + 0.5 * area) / (1.2732395 + area))
    return (one_over_two, 1.0) if cracks < 1.5 else (1.0, 1.0 / one_over_two)


@inlined
def store_at_hole(s: Lanes, i: int, bearing: AtTips, on_faces: AtTips) -> None:
    """After `store`: keep K for a unit of bearing, and for the residual stress on the faces."""
    root = sqrt(3.1415927 * s.a[i])
    s.deep_bearing[i], s.surface_bearing[i] = bearing[0] * root, bearing[1] * root
    s.deep_residual[i] = s.residual[i] * on_faces[0] * root
    s.surface_residual[i] = s.residual[i] * on_faces[1] * root


def part_through_section(get: Dimension, wall: Values) -> Section:
    """The section of a crack that runs along the bore until it has crossed `wall`."""
    b, r = get("width") / 2, get("hole_diameter") / 2
    return Section(
        wall=wall,
        longest=np.maximum(b - r, 1e-12),
        thickness=wall,
        half_width=b,
        radius=r,
        least_aspect=0.1999,
        most_aspect=2.001,
        valid_length=0.5 * b - r,
        misproportioned=np.logical_or(r < 0.4999 * wall, r > 2.001 * wall),
    )


def faults(get: Dimension) -> Iterator[Fault]:
    """A hole must fit in its plate."""
    if get("hole_diameter") >= get("width"):
        what = f"is {get('hole_diameter'):g}, and the width is only {get('width'):g}."
        yield Fault(("geometry", "hole_diameter"), what, "Check both; width is the full width.")
