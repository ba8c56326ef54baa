"""Checks a POD study's data against the design recommendations of NASA/TM-20220013822.

Where the guidebook says "approximately", the limits are ours, and each check states them.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any, Literal

import numpy as np

from ...arrays import Floats
from ..curve import transformed
from ..readings import InspectorReadings
from .model import Model
from .results import DesignCheck, Inspector

MIN_INSPECTORS = 10
MIN_SITES = {"hitmiss": 60, "signal": 40}
_NEAR_REPLICATE = 0.02
_RANGE_GUIDANCE = {
    "hitmiss": "about 3% to 97% (taken as 10% or less to 95% or more)",
    "signal": "from below the threshold's size to not far above it (taken as POD of 10% or less to "
    "95% or more, and at most 5 times a50)",
}


def design_checks(
    model: Model[Any, Any], inspectors: Sequence[Inspector]
) -> tuple[DesignCheck, ...]:
    analysis, data = model.analysis, model.data
    sizes = max((each.flaws.site_sizes for each in data), key=len)
    x, fewest = transformed(sizes, model.options.log_size), MIN_SITES[analysis]
    flaws = min(each.flaws.site_count for each in data)
    blanks = min(each.blanks.site_count for each in data)
    balance = [_overlap(data), _evenness(inspectors)] if analysis == "hitmiss" else []
    return (
        _at_least("inspectors", 23, len(data), MIN_INSPECTORS),
        _at_least("flaws", 20 if analysis == "hitmiss" else 19, flaws, fewest),
        _at_least("blanks", 21, blanks, fewest),
        *balance,
        _range(analysis, inspectors),
        _spacing(x),
        _replicates(x),
        _crossing(data),
        _false_calls(inspectors),
    )


def overlap(sizes: Floats, calls: Floats) -> float:
    """The share of the inspections whose size lies between the smallest hit and largest miss."""
    smallest_hit = sizes[calls == 1].min(initial=np.inf)
    largest_miss = sizes[calls == 0].max(initial=-np.inf)
    return float(np.mean((sizes >= smallest_hit) & (sizes <= largest_miss)))


def independence_check(r: float | None) -> DesignCheck:
    """Check that a secondary parameter's correlation `r` with size is small (section 3.3)."""
    status = _status(r is not None and abs(r) <= 0.5)
    found = "it does not vary" if r is None else f"its correlation with size is {r:.2f}"
    guidance = "varies independently of size (taken as a correlation within 0.5 of zero)"
    return DesignCheck("secondary parameter", (), status, r, found, guidance)


def _status(met: bool) -> Literal["met", "not_met"]:
    return "met" if met else "not_met"


def _at_least(name: str, item: int, count: int, fewest: int) -> DesignCheck:
    status = _status(count >= fewest)
    return DesignCheck(name, (item,), status, count, str(count), f"{fewest} or more")


def _overlap(data: Sequence[InspectorReadings]) -> DesignCheck:
    share = float(np.mean([overlap(each.flaws.sizes, each.flaws.values) for each in data]))
    found = f"{share:.0%} of flaws lie from an inspector's smallest hit to largest miss"
    status = _status(30 <= round(100 * share) <= 70)
    return DesignCheck("overlap", (17,), status, share, found, "about 50% (taken as 30% to 70%)")


def _evenness(inspectors: Sequence[Inspector]) -> DesignCheck:
    share = 1 - sum(each.hits for each in inspectors) / sum(e.inspections for e in inspectors)
    status = _status(30 <= round(100 * share) <= 50)
    found = f"{share:.0%} of calls are misses"
    return DesignCheck("evenness", (17,), status, share, found, "30% to 50%")


def _range(analysis: str, inspectors: Sequence[Inspector]) -> DesignCheck:
    items, guidance = (13, 15 if analysis == "hitmiss" else 14), _RANGE_GUIDANCE[analysis]
    ends = [e.curve.pod([min(e.sizes), max(e.sizes)]) for e in inspectors if e.curve is not None]
    if not ends:
        return DesignCheck("range", items, "unknown", None, "no curve", guidance)
    low, high = np.median(ends, axis=0).tolist()
    found = f"POD runs from {low:.1%} at the smallest flaw to {high:.1%} at the largest"
    met, ratio = low <= 0.1 and high >= 0.95, None
    if analysis == "signal":
        if ratios := [max(each.sizes) / each.a50 for each in inspectors if each.a50]:
            ratio = float(np.median(ratios))
            found += f", which is {ratio:.1f} times a50"
        met = met and ratio is not None and ratio <= 5
    return DesignCheck("range", items, _status(met), ratio, found, guidance)


def _spacing(x: Floats) -> DesignCheck:
    share = float(np.diff(x).max() / np.ptp(x)) if np.ptp(x) else 1.0
    found = f"the widest gap between sizes is {share:.0%} of their range"
    guidance = "even on the model's scale (taken as no gap over 20%)"
    return DesignCheck("spacing", (16,), _status(share <= 0.2), share, found, guidance)


def _replicates(x: Floats) -> DesignCheck:
    near = _NEAR_REPLICATE * np.ptp(x)
    thirds = sum(bool((part[2:] - part[:-2] <= near).any()) for part in np.array_split(x, 3))
    found = f"replicates in {thirds} of the 3 thirds of the flaws, by size"
    guidance = "throughout the range (taken as 3 flaws within 2% of the range, in each third)"
    return DesignCheck("replicates", (18,), _status(thirds == 3), thirds, found, guidance)


def _crossing(data: Sequence[InspectorReadings]) -> DesignCheck:
    # Long tables need not name their flaws. Then no two inspectors share a site: match by size.
    seen = [Counter(set(each.flaws.sites.tolist())) for each in data]
    if sum(map(len, seen)) == len(reduce(or_, seen)):
        seen = [Counter(each.flaws.site_sizes.tolist()) for each in data]
    whole = (reduce(or_, seen), max(each.blanks.site_count for each in data))
    complete = sum(
        (flaws, each.blanks.site_count) == whole for flaws, each in zip(seen, data, strict=True)
    )
    found = f"{complete} of {len(data)} inspectors saw every site"
    status = _status(complete == len(data))
    return DesignCheck("crossing", (35,), status, complete, found, "every inspector, every site")


def _false_calls(inspectors: Sequence[Inspector]) -> DesignCheck:
    guidance = "at most 1%, with 50% confidence, for every inspector"
    known = [each.false_calls for each in inspectors if each.false_calls]
    if len(known) < len(inspectors) and all(each.meets_guidance for each in known):
        found = "an inspector has no unflawed sites" if known else "no unflawed sites"
        return DesignCheck("false calls", (46,), "unknown", None, found, guidance)
    worst = max(each.probability for each in known)
    status = _status(all(each.meets_guidance for each in known))
    found = f"the highest is {worst:.2%}" if worst >= 1e-4 else "the highest is under 0.01%"
    return DesignCheck("false calls", (46,), status, worst, found, guidance)
