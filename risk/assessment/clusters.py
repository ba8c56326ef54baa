"""The bounds that do not take the features of one physical part, lot or tool as independent."""

import polars as pl

from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from ..bounds import Level, RiskScale
from ..clustering import clustered_bound, clustering_p_value
from ..permutation import SIGNIFICANCE
from .result import Clustered, CrackedParts, Similitude

PHYSICAL_PART = "serial_number"


def clustered(tally: Tally, study: Study, scale: RiskScale, parts: Similitude) -> Clustered | None:
    """By physical part, and by the field that the study names. The graver of the two is given."""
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
    def with_clusters(frame: pl.DataFrame) -> pl.DataFrame:
        # Cracks on one form are likely to share a part, even if the form does not say which.
        on_form = _cluster_key("form", "part_number", "form_id")
        return frame.with_columns(cluster_name(frame, field).fill_null(on_form))

    def level(rows: pl.DataFrame, inspections: int, unseen: int = 0) -> Level:
        counts = rows.group_by("cluster").len()["len"].sort().to_numpy()
        return scale.level(clustered_bound(counts, inspections, scale.confidence, unseen))

    cracks = with_clusters(tally.rejections.filter("crack_like"))
    groups = cracks.group_by("cluster").len()
    sizes = with_clusters(tally.units).group_by("cluster").agg(pl.sum("inspections"))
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


def cracked_parts(tally: Tally, scale: RiskScale) -> CrackedParts | None:
    """A crack with no serial number is a cracked part of its own. A pass with none is unused."""
    inspected, cracked = (
        frame.select(cluster_name(frame, PHYSICAL_PART)).to_series()
        for frame in (tally.units, tally.rejections.filter("crack_like"))
    )
    if inspected.is_null().all():
        return None
    unidentified = cracked.null_count()
    x = cracked.drop_nulls().n_unique() + unidentified
    n = pl.concat([inspected, cracked]).drop_nulls().n_unique() + unidentified
    level = scale.level_of(x, n)
    return CrackedParts(**vars(level), parts=n, cracked=x, unidentified=unidentified)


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
    """A field of the user's own has a prefix."""
    return f"own_{field}" if f"own_{field}" in frame else field


def _cluster_key(kind: str, *columns: str) -> pl.Expr:
    values = (pl.col(column).cast(pl.String).fill_null("") for column in columns)
    return pl.concat_str(pl.lit(kind), *values, separator="\x1f")
