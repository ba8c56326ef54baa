"""Computes stress intensity factors by linear interpolation in the user's geometry factor table.

Tension and bending use the same factors. Nothing is known beyond the table's last size, so a crack
that reaches that size counts as failed.
"""

import numpy as np

from ..kernel.compiled import compiled, larger, log
from ..kernel.lanes import HUGE, LANES, TOO_DEEP, TOO_SMALL, Array, Lanes
from .solution import Dimension, Section, Solution, store

END_OF_TABLE = "valid_range.end_of_table"


@compiled
def _find_factors(s: Lanes, table: Array) -> None:
    sizes, factors, last = table[0], table[1], table.shape[1] - 1
    for i in range(LANES):
        a = s.a[i]
        above = min(max(np.searchsorted(sizes, a), 1), last)
        share = (a - sizes[above - 1]) / larger(sizes[above] - sizes[above - 1], 1e-20)
        factor = factors[above - 1] + share * (factors[above] - factors[above - 1])
        if a < sizes[0]:  # Extrapolate the first segment only if that raises K.
            factor = larger(factor, factors[0])
        elif a > sizes[last]:  # Only the trial step that finds the failure comes here.
            factor = factors[last]
        store(s, i, (factor, factor, factor, factor), 0.0, 0.0)
        s.to_next_kink[i] = larger(log(sizes[0 if a < sizes[0] else above] / a), 0.0)


def _section(get: Dimension) -> Section:
    first, last = float(np.min(get("sizes"))), float(np.max(get("sizes")))
    return Section(
        wall=last,
        longest=HUGE,
        valid_depth=np.where(get("failure_depth") > last, 0.999 * last, HUGE)[()],
        least_depth=0.9999 * first,
    )


TABLE = Solution(
    title="Crack with tabulated factors",
    find_factors=_find_factors,
    section=_section,
    limits={TOO_DEEP: END_OF_TABLE, TOO_SMALL: "valid_range.start_of_table"},
    size_name="Size",
    wall="valid_range.last_size",
)
