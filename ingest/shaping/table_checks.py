"""Checks a mapped table as a whole, for faults such as a missing column or mixed date orders."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import polars as pl

from ...schemas.fields import DATE_FIELDS, REJECTION_FIELDS, fold
from ...schemas.findings import THIS_TABLE, Edit, Finding, Place
from ...schemas.study.sources import FILE_COLUMN, SHEET_COLUMN
from ...schemas.study.study_file import Study
from ...schemas.wording import closest
from ..expressions import number_calls, sql_name
from ..records.field_parsers import FieldParser
from ..records.mapping import MappedBatch, columns_of, is_mapped
from ..records.record_warnings import record_warning
from ..text_batch import FILL_COLUMN, TextBatch, TextColumn, distinct_values, folded, place_at
from ..values import half_converted
from .paper_forms import statement_findings
from .source_names import SourceNames

# The remarks by which a shop says that a hone went beyond the drawing.
OVERSIZE = r"(?i)\bover[ -]?size|\bo/s\b|\bout of (?:tol|limit)|\bbush(?:ed|ing)\b"
OVERSIZE_HONES = "shaping.oversize_hones"
_MIN_MATCHES_OF_A_COPY = 3


def table_errors(
    batch: TextBatch, mapped: MappedBatch, parser: FieldParser, names: SourceNames
) -> Iterator[Finding]:
    """Yield a table's errors.

    They stop the run even under quarantine, as no one record is at fault.
    """
    study, source, versions = names.study, names.source, mapped.fields["form_version"]
    if source.layout != "long":
        for needed in (("form_id",), ("inspected_at",), REJECTION_FIELDS):
            yield from _missing_column(needed, batch, set(versions.unique()), names)
    if len(parser.relied_on.get("date_orders", ())) > 1:
        yield Finding.error("shaping.two_date_orders", Place.in_table(batch.places["source"][0]))
    for column in batch.columns:
        if fold(column.name) in names.of(DATE_FIELDS):
            yield from _swapped_dates(column, is_one_table=source.layout in ("form", "long"))
        elif source.grid_columns and fold(column.name) not in names.known:
            yield from _rejections_beside_grid(column, names)
    for field in ("features_inspected", "features_rejected", "features_reported"):
        for first, second in combinations(columns_of(field, batch, study, versions), 2):
            yield from _two_counts(field, first, second, study)


def _missing_column(
    needed: Sequence[str], batch: TextBatch, versions: set[str | None], names: SourceNames
) -> Iterator[Finding]:
    """Report a table with no column for any `needed` field, if its form version maps one."""
    present = {fold(column.name): column.name for column in batch.columns if not column.is_absent}
    readings = names.readings - present.keys() if "result" in needed else set()
    if needed[0] in batch.given and not readings:
        return
    for version in sorted(versions, key=str):
        fields = {f: each for f, each in names.study.names_in(version).items() if f in needed}
        sought = set[str]().union(*fields.values())
        if not sought.isdisjoint(present) or not (sought or readings):
            continue
        sought = (names.with_inputs(sought) - names.computed) | readings
        unmapped = [name for key, name in present.items() if key not in names.known]
        guess = next(filter(None, (closest(name, unmapped) for name in sorted(sought))), None)
        values = {
            "fields": list(fields or needed),
            "version": version if names.study.versions else None,
            "sought": list(map(names.as_written, sorted(sought))),
            "guess": guess,
            "unmapped": unmapped,
            "lacks_readings": bool(readings),
        }
        edits = [Edit("add", names.study.key_of(field, version), guess) for field in fields]
        for table in map(Place.in_table, distinct_values(batch.places["source"]).sort()):
            is_sheet = table.sheet is not None and names.source.layout != "form"
            error = Finding.error("shaping.missing_column", table, is_sheet=is_sheet, **values)
            error = error.fixed_by_any(() if readings else edits)
            yield error.fixed_by(Edit("set", (THIS_TABLE, "sheet"))) if is_sheet else error
        return


def _swapped_dates(column: TextColumn, *, is_one_table: bool) -> Iterator[Finding]:
    is_year_first = pl.col("text").str.contains("^[0-9]{4}")
    is_mixed = is_year_first.any() & ~is_year_first.all()
    if not distinct_values(column.text).to_frame("text").select(is_mixed).item():
        return
    rows = column.places.select("source", "line", text=column.text).drop_nulls()
    tables = [rows] if is_one_table else rows.filter(is_mixed.over("source")).partition_by("source")
    for table in tables:
        if half_converted(distinct_values(table["text"])):
            converted, unconverted = table.filter(is_year_first), table.filter(~is_year_first)
            yield Finding.error(
                "shaping.swapped_dates",
                place_at(converted, 0, column.name),
                value=converted["text"][0],
                unconverted=unconverted["text"][0],
            )


def _rejections_beside_grid(column: TextColumn, names: SourceNames) -> Iterator[Finding]:
    # A code such as 1 would match any column of numbers.
    codes = [code for code in names.hints.rejection_codes if not code.isdigit()]
    if pl.select(folded(pl.lit(distinct_values(column.text))).is_in(codes).any()).item():
        row = pl.select(folded(pl.lit(column.text)).is_in(codes).arg_true().first()).item()
        error = Finding.error("shaping.beside_grid", column.place(row), value=column.text[row])
        edits = (Edit("add", (THIS_TABLE, key), column.name) for key in ("grid_columns", "ignore"))
        yield error.fixed_by_any(edits)


def _two_counts(
    field: str, first: TextColumn, second: TextColumn, study: Study
) -> Iterator[Finding]:
    """Report two columns that map to one count field, but seem to be separate counts to be summed.

    Two names for one count are fine, but separate counts that happen to agree would be taken once.
    """
    has_first, has_second = first.text.is_not_null(), second.text.is_not_null()
    one, other = (each.text.str.replace(r"[.,]0*$", "") for each in (first, second))
    both = has_first & has_second & ~(one.str.contains("^0+$") & other.str.contains("^0+$"))
    if not both.any() or fold(first.name) == fold(second.name):
        return
    only_first, only_second = (has_first & ~has_second).any(), (has_second & ~has_first).any()
    # A renamed column may have been filled in for the years before it, as a copy of the old one.
    is_back_filled = only_first != only_second and both.sum() >= _MIN_MATCHES_OF_A_COPY
    if (one == other).all() and (is_back_filled or not (only_first or only_second)):
        return
    pair = [first.name, second.name]
    total = " + ".join(f"coalesce(number({sql_name(name)}), 0)" for name in pair)
    place = place_at(first.places, both.arg_true()[0])
    error = Finding.error("shaping.two_counts", place, field=field, columns=pair, total=total)
    others = [name for name in study.fields.get(field, ()) if fold(name) not in map(fold, pair)]
    yield error.fixed_by(
        Edit("set", (THIS_TABLE, "computed", "Total"), total),
        Edit("set", ("fields", field), [*others, "Total"]),
    )


def shaping_warnings(
    batch: TextBatch, mapped: MappedBatch, names: SourceNames
) -> Iterator[Finding]:
    """One warning of each kind, at its first record, and what a form's own totals show."""
    fields, places, source = mapped.fields, batch.places, names.source
    if source.layout != "long":
        yield from _absent_columns(batch, fields, names)
    if source.layout == "form":
        yield from statement_findings(batch, mapped, names)
    for expression in names.expressions:
        for name in expression.inputs if number_calls(expression) else ():
            yield from stray_thousands(batch.cells_named(name))
    is_undated = fields["inspected_at"].is_null()
    is_file_of_rows = source.layout in ("wide", "grid") and not source.is_database
    if is_file_of_rows and not is_undated[0] and is_undated.sum() > len(is_undated) / 10:
        fill_down = [Edit("add", (THIS_TABLE, "fill_down"))]
        yield from record_warning("shaping.many_undated", is_undated, places, fill_down)
    if "result" in batch.given:
        yield from record_warning("shaping.blank_reading", fields["result"].is_null(), places)
    if not source.list_separator and (ids := fields["rejected_features"]).count():
        is_words = ids.list.eval(pl.element().str.contains(r"^\D+ \D+$")).list.any()
        fixes = ([Edit("set", (THIS_TABLE, "list_separator"), mark)] for mark in " ,")
        yield from record_warning("shaping.feature_of_words", is_words, places, *fixes)


def stray_thousands(column: TextColumn) -> Iterator[Finding]:
    """Warn of a doubtful decimal mark: among sizes such as 4,5, the text 4.750 is read as 4750."""
    values = distinct_values(column.text).drop_nulls()
    for mark, group in (",.", ".,"):
        grouped = rf"^[1-9]\d?[{group}]\d{{3}}$"
        fractions = values.str.contains(rf"^-?\d{{1,2}}[{mark}]\d+$").sum()
        if 0 < values.str.contains(grouped).sum() < fractions:
            is_stray, name = column.text.str.contains(grouped), column.name
            yield from record_warning("shaping.stray_thousands", is_stray, column.places, name=name)


def _absent_columns(
    batch: TextBatch, fields: pl.DataFrame, names: SourceNames
) -> Iterator[Finding]:
    """Warn of formula inputs and status columns that the table lacks, which are taken as blank."""
    for expression in names.expressions:
        absent = [name for name in expression.inputs if batch.cells_named(name).is_absent]
        is_own = not {FILE_COLUMN, SHEET_COLUMN, FILL_COLUMN}.isdisjoint(absent)
        if 0 < len(absent) < len(expression.inputs) and not is_own:
            every_row = pl.repeat(True, fields.height, eager=True)
            values = {"columns": absent, "kind": expression.kind, "name": expression.name}
            yield from record_warning("shaping.absent_input", every_row, batch.places, **values)
    if names.of(["status"]).isdisjoint(fold(column.name) for column in batch.columns):
        lacks_status = fields.select(is_mapped("status", names.study, pl.col("form_version")))
        all_complete = [
            Edit("set", (THIS_TABLE, "computed", "State"), "'complete'"),
            Edit("add", ("fields", "status"), "State"),
        ]
        is_flagged = fields["status"].is_null() & lacks_status.to_series()
        yield from record_warning("shaping.absent_status", is_flagged, batch.places, all_complete)


def oversize_hones(batch: TextBatch, records: pl.DataFrame) -> Iterator[Finding]:
    """Warn of passes after an oversize hone, which may have removed a real crack."""
    passes = (pl.col("stage") == "post_hone") & (pl.col("features") > pl.col("rejections"))
    if len(rows := records.select(passes.arg_true()).to_series()):
        remarks = (column.text[rows].str.contains(OVERSIZE) for column in batch.columns)
        is_oversize = pl.select(pl.any_horizontal(remarks)).to_series()
        fix = [Edit("set", ("hone", "invalid")), Edit("set", ("hone", "reason"))]
        yield from record_warning(OVERSIZE_HONES, is_oversize, records["source", "line"][rows], fix)
