"""Traces a form, a serial number or a feature back to its source lines."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from ..ingest.files import LINE
from ..ingest.named_text import named, trimmed
from ..ingest.store import scan_files
from ..schemas import InputError, Problem
from ..schemas.audit_answers import Explanation, SourceRow
from ..schemas.errors import quote
from ..schemas.fields import LIST_FIELDS, UNIT_FIELDS, fold
from ..schemas.manifest import StoredTable
from ..schemas.records import SERIAL_OR_FORM, with_all_fields
from ..schemas.sources import Source
from ..sql.rule_table import label_of
from .kept_runs import STUDY, KeptRun, find_run

_VANISHED = "vanished"


def explain(run: KeptRun, term: str | None, fields: Mapping[str, str], limit: int) -> Explanation:
    """The records that have `term` as their form, serial or feature, and all of these `fields`."""
    run.refuse_altered(STUDY, "rejections.parquet")
    run.shelved("raw", run.manifest.raw_parts)
    ledger = with_all_fields(scan_files(run.ledger_paths())).with_columns(
        run=pl.lit(run.number, pl.Int64)
    )
    if run.manifest.format > 1:
        run.refuse_altered("remembered.parquet")
        lost = run.table("remembered").with_columns(fate=pl.lit(_VANISHED), rule=pl.lit(_VANISHED))
        ledger = pl.concat([ledger.cast({pl.Enum: pl.String}), lost.lazy()], how="diagonal_relaxed")
    hole = fields.get("feature_id")
    wanted = [_has(field, text) for field, text in fields.items() if field != "feature_id"]
    if term:
        wanted.append(_has("form_id", term) | _has("serial_number", term) | _names(term))
    found = ledger.filter(*wanted, _names(hole) if hole else True).collect()
    if hole and "serial_number" in fields:
        # A form lists the features that it rejects, but not those that simply pass.
        whole_forms = ledger.filter(*wanted, pl.col("feature_id").is_null(), stage="initial")
        found = pl.concat([found, whole_forms.filter(~_names(hole)).collect()])
    if found.is_empty():
        asked = " and ".join(map(quote, filter(None, [term, *fields.values()])))
        remedy = "Write ids as the forms have them: 007 is not 7."
        raise InputError(Problem(f"no record in run {run.number} matches {asked}.", remedy))
    in_order = found.sort("inspected_at", "updated_at", "source", "line", nulls_last=True)
    return Explanation(
        run=run.number,
        matches=found.height,
        inspections=int(found.filter(fate="counted")["features"].sum()),
        records=[
            ({**r, "label": _label(r)}, list(_source_rows(_reader_of(r, run), r)))
            for r in in_order.head(limit).iter_rows(named=True)
        ],
        rejections=_rejections_of(found, run, hole),
    )


def _label(record: dict[str, Any]) -> str:
    if record["fate"] == _VANISHED:
        return f"Read by run {record['run']}, and no longer in the source as it was then"
    return label_of(record["fate"], record["rule"])


def _reader_of(record: dict[str, Any], run: KeptRun) -> KeptRun:
    """The run whose raw text holds the record."""
    if record["run"] == run.number:
        return run
    earlier = find_run(str(record["run"]), run.out)
    earlier.refuse_altered(STUDY)
    earlier.shelved("raw", earlier.manifest.raw_parts)
    return earlier


def _has(field: str, text: str) -> pl.Expr:
    return pl.col(field).str.to_lowercase().eq_missing(text.strip().lower())


def _names(feature: str) -> pl.Expr:
    is_it = pl.element().str.to_lowercase() == feature.strip().lower()
    listed = (pl.col(field).list.eval(is_it).list.any().fill_null(False) for field in LIST_FIELDS)
    return pl.any_horizontal(_has("feature_id", feature), *listed)


def _rejections_of(records: pl.DataFrame, run: KeptRun, hole: str | None) -> pl.DataFrame:
    """The rejections that these records make or answer."""
    feature = pl.col("feature_id").str.to_lowercase()
    ids = pl.concat_list(*(pl.col(field).fill_null([]) for field in LIST_FIELDS), "feature_id")
    mentioned = (
        records.with_columns(SERIAL_OR_FORM, feature_id=ids)
        .explode("feature_id")
        .select(*UNIT_FIELDS, feature)
    )
    keys = [*map(pl.col, UNIT_FIELDS), feature]
    rejections = run.table("rejections").filter(_has("feature_id", hole) if hole else True)
    named = pl.struct(keys).is_in(mentioned.to_struct().implode(), nulls_equal=True)
    # A row with no serial number and no form id is known only by its place.
    places = records.select("source", "line").to_struct().implode()
    return rejections.filter(
        named | (pl.col("form_id").is_null() & pl.struct("source", "line").is_in(places))
    )


def _source_rows(run: KeptRun, record: dict[str, Any]) -> Iterator[SourceRow]:
    inputs = run.manifest.inputs
    tables = [(each.source, each.label(t), t) for each in inputs for t in each.tables]
    index, label, table = next(entry for entry in tables if entry[1] == record["source"])
    (first,) = _rows(run, label, table, pl.col(LINE) == record["line"])
    if record["source_rows"] == 1:
        yield first
        return
    source = run.study_file.study.sources[index]
    for other_index, label, table in tables:
        if other_index == index:
            yield from _rows(run, label, table, _same_record(first, table, source))


def _same_record(first: SourceRow, table: StoredTable, source: Source) -> pl.Expr:
    """In the long layout, the rows that agree with the first in all other columns."""
    left_out = {
        fold(name or "") for name in (source.name_column, source.value_column, *source.ignore)
    }
    keys = {fold(n): text.strip() for n, text in first.cells.items() if fold(n) not in left_out}
    if not keys.keys() <= set(map(fold, table.columns)):
        return pl.lit(False)
    return pl.all_horizontal(
        trimmed(named(column)).eq_missing(pl.lit(keys.get(fold(column)), pl.String))
        for column in table.columns
        if fold(column) not in left_out
    )


def _rows(run: KeptRun, label: str, table: StoredTable, which: pl.Expr) -> Iterator[SourceRow]:
    for part in table.parts:
        for row in run.store.scan("raw", part).filter(which).collect().iter_rows(named=True):
            line = row.pop(LINE)
            yield SourceRow(
                label, line, {n: text for n, text in row.items() if text and text.strip()}
            )
