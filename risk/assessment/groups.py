"""The bound of each part number and group, and whether they may be pooled."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import polars as pl
from scipy import special

from ...schemas.fields import fold
from ...schemas.findings import Edit, Finding, Place
from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from ..bounds import RiskScale, upper_bounds
from ..similitude import compare_groups
from .result import Comparison, Group, Part, Similitude

_MOST_GROUPS = 30
_MOST_NAMES = 1_000
_COLUMNS = ["value", "inspections", "initial_rejections", "crack_like"]


def part_bounds(tally: Tally, study: Study, scale: RiskScale) -> tuple[Part, ...]:
    """Every part number in scope, in the tally's order."""
    given = study.hardware.features_per_part
    features = FeaturesPerPart(given) if given else None

    def part(name: str | None, inspections: int, initial: int, cracks: int) -> Part:
        own = scale.bound(cracks, inspections)
        whole = scale.rolled_up((own.upper_bound, features.of(name))) if features else None
        return Part(**vars(own), part_number=name, initial_rejections=initial, per_part=whole)

    return tuple(part(*row) for row in tally.groups["part_number"][_COLUMNS].iter_rows())


class FeaturesPerPart:
    """`features_per_part` by part number. A part that is not listed is taken to be the largest."""

    def __init__(self, given: int | dict[str, int]) -> None:
        listed = {"": given} if isinstance(given, int) else given
        self._listed = {fold(name): count for name, count in listed.items()}
        self.most = max(listed.values())

    def of(self, part_number: str | None) -> int:
        """The features on one part."""
        return self._listed.get(fold(part_number or ""), self.most)


def hardware_warnings(study: Study, parts: Sequence[Part]) -> Iterator[Finding]:
    """Part numbers in `[hardware]` that the records lack, and the other way round."""
    counted = {fold(part.part_number): part.part_number for part in parts if part.part_number}
    for key in ("features_per_part", "parts_per_vehicle"):
        given = getattr(study.hardware, key)
        if not isinstance(given, dict):
            continue
        # A warning's text is in result.json, which must not name the study file's folder.
        place, listed = Place(key=("hardware", key)), {fold(name): name for name in given}
        if unknown := [name for folded, name in listed.items() if folded not in counted]:
            yield Finding.warning("assessment.unknown_parts", place, key=key, names=unknown)
        if missing := [name for folded, name in counted.items() if folded not in listed]:
            found = Finding.warning("assessment.unlisted_parts", place, key=key, names=missing)
            yield found.fixed_by(*(Edit("set", (*place.key, name)) for name in missing))


def similitude(tally: Tally, study: Study, scale: RiskScale) -> Similitude:
    """Compare the parts, and the groups of each field that the study names."""
    others = [field for field in dict.fromkeys(study.similitude.by) if field != "part_number"]
    return Similitude(
        **vars(_compare("part_number", tally.groups["part_number"], scale)),
        by=tuple(_compare(field, tally.groups[field], scale) for field in others),
        methods=_names(tally, "method"),
        materials=_names(tally, "material"),
    )


def _names(tally: Tally, field: str) -> tuple[str, ...]:
    if field not in tally.groups:
        return ()
    inspected = tally.groups[field].filter(pl.col("inspections") > 0)
    return tuple(islice(inspected["value"].drop_nulls(), _MOST_NAMES))


def _compare(field: str, table: pl.DataFrame, scale: RiskScale) -> Comparison:
    """A group with rejections and no inspections has no rate: it is listed, and not tested."""
    n, found = (table[name].to_numpy().astype(np.int64) for name in ("inspections", "crack_like"))
    x = np.minimum(found, n)
    # The chance of this many rejections or more, were the group like the rest.
    as_many = special.betainc(np.maximum(found, 1), n - x + 1, x.sum() / n.sum())
    as_many = np.where(found > 0, as_many, 1.0)
    bounds = upper_bounds(x, n, scale.confidence)
    order = np.lexsort((-bounds, as_many))
    excess = order[(x * float(n.sum()) > n * float(x.sum()))[order]]

    def group(index: int) -> Group:
        value, inspections, initial, cracks = table[_COLUMNS].row(int(index))
        own = scale.bound(cracks, inspections)
        return Group(**vars(own), value=value, initial_rejections=initial)

    return Comparison(
        **vars(compare_groups(n, x)),
        field=field,
        group_count=len(n),
        groups=tuple(group(index) for index in np.sort(order[:_MOST_GROUPS])),
        worst=group(int(np.argmax(np.where(n > 0, bounds, 0)))),
        suspect=group(excess[0]) if len(excess) else None,
    )
