"""Implements `ndescope explain`: traces a form, serial number or feature to its source lines."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any

import polars as pl

from ..ingest.shaping.provenance import Provenance
from ..ingest.store import scan_files
from ..schemas.fields import LIST_FIELDS, UNIT_FIELDS
from ..schemas.findings import InputError
from ..schemas.manifest import raw_parts_of
from ..schemas.records import SERIAL_OR_FORM, with_all_fields
from ..schemas.wording import counted, printable, quote
from ..sql.rule_table import label_of
from .kept_runs import STUDY, KeptRun, kept_runs
from .readings import load_reading, reading_path, study_of

_VANISHED = "vanished"


def explain(run: KeptRun, term: str | None, fields: Mapping[str, str], limit: int) -> str:
    """Describe the matching rejections, and then each matching record with its source rows."""
    run.check_unaltered("rejections.parquet")
    records = _matching_records(run, term, fields)
    if records.is_empty():
        asked = [text for text in (term, *fields.values()) if text]
        raise InputError.of("history.no_match", run=run.number, asked=asked)
    rejections = _rejections_of(records, run, fields.get("feature_id"))
    inspections = int(records.filter(fate="counted")["features"].sum())
    lines = [
        f"The search found {counted(records.height, 'record')} and "
        f"{counted(rejections.height, 'rejection')} in run {run.number}. "
        f"What it found adds {counted(inspections, 'inspection')} to n."
    ]
    for rejection in rejections.head(limit).iter_rows(named=True):
        verdict = "crack-like" if rejection["crack_like"] else "not crack-like"
        lines += ["", f"{feature_name(rejection)}: {verdict}", f"  {rejection['story']}"]
    lines += _record_lines(records.head(limit), run)
    if max(records.height, rejections.height) > limit:
        lines += ["", f"Only the first {limit} are shown. Narrow the search, or raise --limit."]
    return "\n".join(map(printable, lines))


def feature_name(row: Mapping[str, Any]) -> str:
    """A record's or a rejection's part, serial, group and feature, as "A / 007 / H1"."""
    return " / ".join(filter(None, (row[key] for key in (*UNIT_FIELDS, "feature_id")))) or "no part"


def _matching_records(run: KeptRun, term: str | None, fields: Mapping[str, str]) -> pl.DataFrame:
    """The records that have `term` as their form, serial or feature, and all of these `fields`."""
    ledger = with_all_fields(scan_files(run.ledger_paths()))
    ledger = ledger.with_columns(run=pl.lit(run.number, pl.Int64))
    if (remembered := run.remembered()) is not None:
        lost = remembered.with_columns(fate=pl.lit(_VANISHED), rule=pl.lit(_VANISHED))
        ledger = pl.concat([ledger.cast({pl.Enum: pl.String}), lost.lazy()], how="diagonal_relaxed")
    hole = fields.get("feature_id")
    wanted = [_has(field, text) for field, text in fields.items() if field != "feature_id"]
    if term:
        wanted.append(_has("form_id", term) | _has("serial_number", term) | _mentions(term))
    found = ledger.filter(*wanted, _mentions(hole) if hole else True).collect()
    if hole and "serial_number" in fields:
        # A form lists the features that it rejects, but not those that simply pass.
        whole_forms = ledger.filter(*wanted, pl.col("feature_id").is_null(), stage="initial")
        found = pl.concat([found, whole_forms.filter(~_mentions(hole)).collect()])
    return found.sort("inspected_at", "updated_at", "source", "line", nulls_last=True)


def _record_lines(records: pl.DataFrame, run: KeptRun) -> Iterator[str]:
    raw_text_of = cache(partial(_provenance, run))
    for record in records.iter_rows(named=True):
        yield from ("", _heading(record))
        if text := raw_text_of(record["run"], record.get("reading")):
            for row in text.rows_of(record["source"], record["line"], record["source_rows"]):
                cells = ", ".join(f"{name}={quote(cell)}" for name, cell in row.cells.items())
                yield f"  {row.source}, line {row.line}: {cells}"


def _heading(record: Mapping[str, Any]) -> str:
    if record["fate"] == _VANISHED:
        attempt = "an earlier attempt at " if record["reading"] else ""
        fate = f"read by {attempt}run {record['run']}, and no longer in the source as it was then"
    elif record["fate"] == "counted":
        fate = f"counted, as {counted(record['features'], 'inspection')}"
    else:
        label = label_of(record["fate"], record["rule"])
        fate = label[0].lower() + label[1:]
    form = f"Form {record['form_id']}" if record["form_id"] else "A row"
    rejects = ", ".join(record["rejected_ids"] or []) or record["rejections"]
    return (
        f"{form} of {record['inspected_at'] or 'no date'}, {feature_name(record)}: "
        f"{fate}{f'; it rejects {rejects}' if rejects else ''}"
    )


def _provenance(run: KeptRun, number: int, reading: int | None) -> Provenance | None:
    """The raw text of this run, or of the earlier run or attempt that read a vanished record.

    An export holds no earlier runs, so for a vanished record it gives None.
    """
    if reading is not None:
        if not reading_path(run.out, reading).exists():
            return None
        read = load_reading(run.out, reading)
        run.checked_parts("raw", raw_parts_of(read.inputs))
        return Provenance(study_of(read), read.inputs, run.store)
    for reader in (run, *kept_runs(run.out)):
        if reader.number == number:
            reader.check_unaltered(STUDY)
            reader.checked_parts("raw", reader.manifest.raw_parts)
            return Provenance(reader.study_file, reader.manifest.inputs, reader.store)
    return None


def _has(field: str, text: str) -> pl.Expr:
    return pl.col(field).str.to_lowercase().eq_missing(text.strip().lower())


def _mentions(feature: str) -> pl.Expr:
    is_it = pl.element().str.to_lowercase() == feature.strip().lower()
    listed = (pl.col(field).list.eval(is_it).list.any().fill_null(False) for field in LIST_FIELDS)
    return pl.any_horizontal(_has("feature_id", feature), *listed)


def _rejections_of(records: pl.DataFrame, run: KeptRun, hole: str | None) -> pl.DataFrame:
    """The rejections that these records report or reinspect."""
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
    # A row with no serial number and no form id is identified only by its source and line.
    places = records.select("source", "line").to_struct().implode()
    return rejections.filter(
        named | (pl.col("form_id").is_null() & pl.struct("source", "line").is_in(places))
    )
