"""Computes a bound for each group of records, and tests whether the groups may be pooled.

Features of one physical part, lot or tool may crack together. `clustered` and `cracked_parts`
give the bounds that allow for that.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl
from scipy import special

from ...schemas.fields import fold
from ...schemas.findings import Edit, Finding, Place
from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from ..arrays import Ints
from ..assumptions import SIGNIFICANCE, clustered_bound, clustering_p_value, compare_groups
from ..bounds import Level, RiskScale, upper_bounds
from .result import Clustered, Comparison, CrackedParts, Group, Part, Similitude

PHYSICAL_PART = "serial_number"
_NO_FEATURE_LOST = ("counted", "reinspection", "superseded", "duplicate")
_MAX_GROUPS = 30
_MAX_NAMES = 1_000
_COLUMNS = ["value", "inspections", "initial_rejections", "crack_like"]


def part_bounds(tally: Tally, study: Study, scale: RiskScale) -> tuple[Part, ...]:
    """Compute the bound for each part number in scope, in the tally's order."""
    given = study.hardware.features_per_part
    features = FeaturesPerPart(given) if given else None

    def part(name: str | None, inspections: int, initial: int, cracks: int) -> Part:
        own = scale.bound(cracks, inspections)
        whole = scale.rolled_up((own.upper_bound, features.of(name))) if features else None
        return Part(**vars(own), part_number=name, initial_rejections=initial, per_part=whole)

    return tuple(part(*row) for row in tally.groups["part_number"][_COLUMNS].iter_rows())


class FeaturesPerPart:
    """Looks up `features_per_part` by part number. An unlisted part gets the largest count."""

    def __init__(self, given: int | dict[str, int]) -> None:
        listed = {"": given} if isinstance(given, int) else given
        self._listed = {fold(name): count for name, count in listed.items()}
        self.most = max(listed.values())

    def of(self, part_number: str | None) -> int:
        """The features on one part."""
        return self._listed.get(fold(part_number or ""), self.most)


def hardware_warnings(study: Study, parts: Sequence[Part]) -> Iterator[Finding]:
    """Warn of part numbers that are in `[hardware]` but not in the records, or vice versa."""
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


def compare_with_features_per_part(tally: Tally, study: Study) -> Iterator[Finding]:
    """Flag physical parts with more or fewer inspections than `features_per_part`.

    Fewer is not flagged if the forms state what they inspected, since then no row is missing.
    """
    if not (given := study.hardware.features_per_part) or tally.units.is_empty():
        return
    part, inspections = pl.col("part_number"), pl.col("inspections")
    features = pl.lit(given) if isinstance(given, int) else _listed_features(tally, given)
    units = (
        tally.units.drop_nulls("serial_number")
        .group_by(part, "serial_number")
        .agg(inspections.sum())
        .with_columns(features=features)
        .sort(part, "serial_number")
    )
    place = Place(key=("hardware", "features_per_part"))
    if (more := units.filter(inspections > pl.col("features"))).height:
        values = more.row(0, named=True) | {"count": more.height}
        yield Finding.concern("assessment.totals_differ.more", place, **values)
    fewer = units.filter(inspections < pl.col("features"))
    if fewer.height and {"features_inspected", "inspected_features"}.isdisjoint(
        study.mapped_fields
    ):
        values = fewer.row(0, named=True) | {"count": fewer.height}
        # Records that a rule set aside, or a shop that samples its parts, would explain it.
        set_aside = (e for e in tally.fates if e.inspections and e.fate not in _NO_FEATURE_LOST)
        if any(set_aside) or fewer.height > units.height / 2:
            yield Finding.warning("assessment.totals_differ.fewer", place, **values)
        else:
            yield Finding.concern("assessment.totals_differ.fewer", place, **values)


def _listed_features(tally: Tally, given: dict[str, int]) -> pl.Expr:
    listed = {fold(name): count for name, count in given.items()}
    names = tally.units["part_number"].drop_nulls().unique().to_list()
    counts = [listed.get(fold(name)) for name in names]
    return pl.col("part_number").replace_strict(names, counts, default=None, return_dtype=pl.Int64)


def similitude(tally: Tally, study: Study, scale: RiskScale) -> Similitude:
    """Test whether the part numbers, and the groups of each `similitude.by` field, share a rate."""
    others = [field for field in dict.fromkeys(study.similitude.by) if field != "part_number"]

    def compare(field: str) -> Comparison:
        # When comparing the cluster field itself (say, lots), use physical parts as the clusters.
        is_cluster = field == study.similitude.cluster
        clusters = cluster_sizes(tally, None if is_cluster else study)
        return _compare(field, tally.groups[field], clusters, scale)

    return Similitude(
        **vars(compare("part_number")),
        by=tuple(map(compare, others)),
        methods=_names(tally, "method"),
        materials=_names(tally, "material"),
    )


def _names(tally: Tally, field: str) -> tuple[str, ...]:
    if field not in tally.groups:
        return ()
    inspected = tally.groups[field].filter(pl.col("inspections") > 0)
    return tuple(inspected["value"].drop_nulls().head(_MAX_NAMES))


def _compare(field: str, table: pl.DataFrame, clusters: Ints, scale: RiskScale) -> Comparison:
    """Compare one field's groups. A group with no inspections is listed but not tested."""
    n, found = (table[name].to_numpy().astype(np.int64) for name in ("inspections", "crack_like"))
    x = np.minimum(found, n)
    # The chance of this many rejections or more, were the group like the rest.
    tail_probability = special.betainc(np.maximum(found, 1), n - x + 1, x.sum() / n.sum())
    tail_probability = np.where(found > 0, tail_probability, 1.0)
    bounds = upper_bounds(x, n, scale.confidence)
    order = np.lexsort((-bounds, tail_probability))
    excess = order[(x * float(n.sum()) > n * float(x.sum()))[order]]

    def group(index: int) -> Group:
        value, inspections, initial, cracks = table[_COLUMNS].row(int(index))
        own = scale.bound(cracks, inspections)
        return Group(**vars(own), value=value, initial_rejections=initial)

    return Comparison(
        **vars(compare_groups(n, x, clusters)),
        field=field,
        group_count=len(n),
        groups=tuple(group(index) for index in np.sort(order[:_MAX_GROUPS])),
        worst=group(int(np.argmax(np.where(n > 0, bounds, 0)))),
        suspect=group(excess[0]) if len(excess) else None,
    )


def clustered(tally: Tally, study: Study, scale: RiskScale, parts: Similitude) -> Clustered | None:
    """The cluster-adjusted bound, by physical part or the study's field, whichever is worse."""
    fields = [
        field
        for field in dict.fromkeys([PHYSICAL_PART, study.similitude.cluster or PHYSICAL_PART])
        if tally.units[_column(tally.units, field)].is_not_null().any()
    ]
    found = [_clustered_by(field, len(fields), tally, scale, parts) for field in fields]
    return max(found, key=lambda each: (each.found, each.upper_bound), default=None)


def _clustered_by(
    field: str, tests: int, tally: Tally, scale: RiskScale, parts: Similitude
) -> Clustered:
    def level(rows: pl.DataFrame, inspections: int, unseen: int = 0) -> Level:
        counts = rows.group_by("cluster").len()["len"].sort().to_numpy()
        return scale.level(clustered_bound(counts, inspections, scale.confidence, unseen))

    cracks = with_clusters(tally.rejections.filter("crack_like"), field)
    groups = cracks.group_by("cluster").len()
    sizes = with_clusters(tally.units, field).group_by("cluster").agg(pl.sum("inspections"))
    largest_group = sizes.select(pl.max("inspections")).item()
    p_value = 1.0 if cracks.height > 1 else None
    if groups.height < cracks.height:
        table = sizes.join(groups, "cluster", "full").select("inspections", "len").fill_null(0)
        n, x = (column.to_numpy() for column in table.cast(pl.Int64))
        p_value = min(1.0, tests * clustering_p_value(n, x))
    worst = None
    if parts.status == "dissimilar":
        own = cracks.filter(pl.col("part_number").eq_missing(parts.worst.value))
        worst = level(own, parts.worst.inspections)
    return Clustered(
        **vars(level(cracks, tally.counts.inspections)),
        by=field,
        cracked_groups=groups.height,
        largest=groups.select(pl.max("len")).item() or 0,
        p_value=p_value,
        found=p_value is not None and p_value <= SIGNIFICANCE,
        worst_part=worst,
        any_size=level(cracks, tally.counts.inspections, largest_group),
    )


def cracked_parts(
    units: pl.DataFrame, rejections: pl.DataFrame, scale: RiskScale
) -> CrackedParts | None:
    """Bound the chance that a physical part has any crack.

    Each crack with no serial number counts as a separate cracked part. Passes with no serial number
    are ignored.
    """
    inspected, cracked = (
        frame.select(cluster_name(frame, PHYSICAL_PART)).to_series()
        for frame in (units, rejections.filter("crack_like"))
    )
    if inspected.is_null().all():
        return None
    unidentified = cracked.null_count()
    x = cracked.drop_nulls().n_unique() + unidentified
    n = pl.concat([inspected, cracked]).drop_nulls().n_unique() + unidentified
    level = scale.level_of(x, n)
    return CrackedParts(**vars(level), parts=n, cracked=x, unidentified=unidentified)


def cluster_sizes(tally: Tally, study: Study | None) -> Ints:
    """The crack count of each cracked cluster. A crack with no known cluster is a cluster of 1."""
    cracks = tally.rejections.filter("crack_like")
    field = (study and study.similitude.cluster) or PHYSICAL_PART
    names = cracks.select(cluster_name(cracks, field)).to_series()
    sizes = [*names.drop_nulls().unique_counts(), *[1] * names.null_count()]
    return np.sort(np.array(sizes, dtype=np.int64))


def with_clusters(frame: pl.DataFrame, field: str) -> pl.DataFrame:
    """Add a `cluster` column, falling back to the form, whose cracks probably share a part."""
    on_form = _cluster_key("form", "part_number", "form_id")
    return frame.with_columns(cluster_name(frame, field).fill_null(on_form))


def cluster_name(frame: pl.DataFrame, field: str) -> pl.Expr:
    """Each unit's or rejection's value of `field`, or else its physical part, or else null."""
    has_serial = "has_serial" if "has_serial" in frame else pl.col("serial_number").is_not_null()
    part = pl.when(has_serial).then(_cluster_key("serial", "part_number", "serial_number"))
    if field == PHYSICAL_PART:
        return part.alias("cluster")
    column = _column(frame, field)
    named = pl.when(pl.col(column).is_not_null()).then(_cluster_key("field", column))
    return pl.coalesce(named, part).alias("cluster")


def _column(frame: pl.DataFrame, field: str) -> str:
    """The column that holds `field`. A user-defined field has the prefix `own_`."""
    return f"own_{field}" if f"own_{field}" in frame else field


def _cluster_key(kind: str, *columns: str) -> pl.Expr:
    values = (pl.col(column).cast(pl.String).fill_null("") for column in columns)
    return pl.concat_str(pl.lit(kind), *values, separator="\x1f")
