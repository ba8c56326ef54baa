"""The bound of each part and group, and whether they may be pooled."""

from itertools import islice

import numpy as np
import polars as pl
from scipy import special

from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from ..similitude import compare_groups
from ..upper_bound import upper_bounds
from .other_assumptions import FeatureCounts
from .result import Comparison, Group, Part, Similitude
from .scale import Scale

_MOST_GROUPS = 30
_MOST_NAMES = 1_000


def parts(tally: Tally, study: Study, scale: Scale) -> tuple[Part, ...]:
    """Every part in scope, in the tally's order."""
    given = study.hardware.features_per_part
    features = FeatureCounts(given) if given else None
    found = []
    for row in tally.groups["part_number"].iter_rows(named=True):
        own, name = scale.bound(row["crack_like"], row["inspections"]), row["value"]
        whole = scale.rolled_up((own.upper_bound, features.of(name))) if features else None
        found.append(
            Part(
                **vars(own),
                part_number=name,
                initial_rejections=row["initial_rejections"],
                per_part=whole,
            )
        )
    return tuple(found)


def similitude(tally: Tally, study: Study, scale: Scale) -> Similitude:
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


def _compare(field: str, table: pl.DataFrame, scale: Scale) -> Comparison:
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
        row = table.row(int(index), named=True)
        own = scale.bound(row["crack_like"], row["inspections"])
        return Group(**vars(own), value=row["value"], initial_rejections=row["initial_rejections"])

    return Comparison(
        **vars(compare_groups(n, x)),
        field=field,
        group_count=len(n),
        groups=tuple(group(index) for index in np.sort(order[:_MOST_GROUPS])),
        worst=group(int(np.argmax(np.where(n > 0, bounds, 0)))),
        suspect=group(excess[0]) if len(excess) else None,
    )
