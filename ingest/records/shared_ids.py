"""Finds rows with the same part, feature id and day, but different measurements.

They may be different features that share an id. Treating them as duplicates would lose rejections.
"""

from collections.abc import Iterator

import polars as pl

from ...schemas.fields import UNIT_FIELDS, fold
from ...schemas.findings import Edit, Finding
from ...schemas.records import SERIAL_OR_FORM
from ..shaping.source_names import SourceNames
from ..text_batch import TextBatch, TextColumn

_FRACTION = r"^[-+]?\d*[.,]\d+(?:[eE][-+]?\d+)?\s*%?$"
_ROWS_TRIED = 200
_MAX_LINES = 5


def shared_id_findings(
    batch: TextBatch, fields: pl.DataFrame, names: SourceNames
) -> Iterator[Finding]:
    """Yield an error for shared ids, or a warning if they are clearly rescans.

    `fields` is `batch` mapped.
    """
    if not fields["feature_id"].count() or not (readings := _readings(batch, names)):
        return
    key = pl.struct(
        *(pl.col(field).str.to_lowercase() for field in (*UNIT_FIELDS, "feature_id")),
        source=batch.places["source"],
        unit=SERIAL_OR_FORM.str.to_lowercase(),
        stage=pl.col("stage").fill_null("initial"),
        day=pl.col("inspected_at").dt.date(),
    )
    is_compared = (
        pl.col("feature_id").is_not_null()
        & SERIAL_OR_FORM.is_not_null()
        & pl.col("status").ne_missing("abandoned")
    )
    rows = fields.with_row_index("row").with_columns(key=key.hash()).filter(is_compared)
    repeats = rows.filter(pl.col("key").is_duplicated())
    if repeats.is_empty():
        return
    at = repeats["row"]
    texts = {f"reading {i}": column.text[at] for i, column in enumerate(readings)}
    # Of several edits of one form, only the latest is compared.
    is_latest = pl.col("updated_at").eq_missing(pl.col("updated_at").max().over("key", "form_id"))
    groups = (
        repeats.with_columns(**texts)
        .filter(is_latest | pl.col("form_id").is_null())
        .group_by("key", maintain_order=True)
        .agg(
            "row",
            pl.col(*texts).drop_nulls().n_unique() > 1,
            pl.first("feature_id"),
            rejections=(pl.col("result") == "reject").sum(),
            is_apart=pl.struct("inspected_at", "form_id").n_unique() == pl.len(),
            starts_with_pass=pl.col("result").sort_by("inspected_at").first() != "reject",
        )
        .filter(pl.any_horizontal(*texts))
    )
    if groups.is_empty():
        return
    # A true rescan has its own time or form, follows a rejection, and is rare for that feature id.
    days = rows.group_by("feature_id").agg(days=pl.col("key").n_unique())
    is_usual = (pl.len() > pl.col("days") / 2) & pl.col("starts_with_pass").any()
    is_doubtful = ~pl.col("is_apart") | ((pl.col("rejections") > 1) & is_usual.over("feature_id"))
    doubtful = groups.join(days, "feature_id", maintain_order="left").filter(is_doubtful)
    are_declared = names.study.hone.repeats_are_reinspections
    if are_declared and doubtful.is_empty():
        return
    is_error = not are_declared and not doubtful.is_empty()
    found = groups if doubtful.is_empty() else doubtful
    first = found.row(0, named=True)
    column = next(each for each, name in zip(readings, texts, strict=True) if first[name])
    some = first["row"][:_MAX_LINES]
    values = {
        "value": first["feature_id"],
        "column": column.name,
        "lines": batch.places["line"][some],
        "readings": column.text[some].drop_nulls(),
        "count": found.height,
    }
    if not is_error:
        yield Finding.warning("records.rescans", batch.place(some[0]), **values)
        return
    error = Finding.error("records.shared_id", batch.place(some[0]), **values)
    yield error.fixed_by_any(
        [
            *(Edit("set", ("fields", field)) for field in ("feature_group", "updated_at")),
            Edit("set", ("hone", "repeats_are_reinspections"), True),
        ]
    )


def _readings(batch: TextBatch, names: SourceNames) -> list[TextColumn]:
    """The columns that decide a result or give a size, and unread columns of measurements."""
    decisive = names.with_inputs(names.readings | names.of(["flaw_size"]))
    computed_results = names.with_inputs(names.of(["result"]) & names.computed)

    def is_reading(column: TextColumn) -> bool:
        if (name := fold(column.name)) in decisive:
            return True
        if name in names.known and name not in computed_results:
            return False
        pattern = r"^[-+<>]?[\d.,]+\s*%?$" if name in computed_results else _FRACTION
        return bool(column.text.head(_ROWS_TRIED).str.contains(pattern).any())

    return list(filter(is_reading, batch.columns))
