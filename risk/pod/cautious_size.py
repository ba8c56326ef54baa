"""The size that stands beside the published one, and allows for what that one leaves out.

A hit/miss a90/95 is too small when POD follows the other size axis, and the published signal
bounds leave out some of the doubt in the line.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ...schemas.pod_options import CurveOptions
from .readings import Readings
from .results import Alternative, Inspector
from .standard_size import detectable_size

# The data cannot rule out a model whose deviance is no more than this above the chosen one's.
PLAUSIBLE_DEVIANCE = 4.0
# An inspection that qualifies at all misses no more than this share of the larger flaws.
_HIGHEST_MISS_FLOOR = 0.1


def alternative(
    method: str,
    inspectors: Sequence[Inspector],
    options: CurveOptions,
    other_axis_deviance: float | None = None,
) -> Alternative:
    """The study's size by another `method`, from the `inspectors` as that method sizes them."""
    sizes = tuple(each.a90_95 for each in inspectors)
    return Alternative(
        method=method,
        other_axis_deviance=other_axis_deviance,
        plausible=(other_axis_deviance or 0) <= PLAUSIBLE_DEVIANCE,
        detectable_size=detectable_size(sizes, options),
        a90_95=sizes,
        curves=tuple(each.curve for each in inspectors),
    )


def larger_than(size: float, alternatives: Sequence[Alternative]) -> Alternative | None:
    """The plausible alternative with the largest size, if that is above `size`."""
    larger = [
        each for each in alternatives if each.plausible and (each.detectable_size or 0) > size
    ]
    return max(larger, key=lambda each: each.detectable_size or 0, default=None)


def unbounded_warnings(alternatives: Sequence[Alternative]) -> list[str]:
    """A method that the data allow, and that finds no size at all, is the gravest doubt."""
    return [
        f"These data also allow {each.method}, which gives no a90/95. The size that is given may "
        "be too small. Test more flaws, over a wider range of sizes."
        for each in alternatives
        if each.plausible and each.detectable_size is None
    ]


def with_caution(
    inspector: Inspector, hits: Readings, alternatives: Sequence[Alternative], place: int
) -> Inspector:
    """Add the largest plausible a90/95, and the floor on the chance of a miss beyond it."""
    if inspector.a90_95 is None:
        return inspector
    others = (each.a90_95[place] or 0 for each in alternatives if each.plausible)
    size = max([inspector.a90_95, *others])
    large = hits.where(hits.sizes >= size)
    misses = float(np.sum((1 - large.values) * large.weights))
    return replace(inspector, cautious_a90_95=size, miss_floor=miss_floor(misses, large.site_count))


def miss_floor(misses: float, flaws: int) -> float:
    """The least chance of a miss that a study can support, however large the flaw.

    It is the median of Beta(m + 1, N − m), for m `misses` among the N `flaws` at or above a90/95,
    and at most 10%.

    >>> round(miss_floor(0, 20), 5)
    0.03406
    """
    if misses >= flaws:
        return _HIGHEST_MISS_FLOOR
    return min(_HIGHEST_MISS_FLOOR, float(special.betaincinv(misses + 1, flaws - misses, 0.5)))
