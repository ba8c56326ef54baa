"""Traces a form, a serial number or a feature back to its source lines."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import polars as pl

from ..ingest.shaping.provenance import Provenance
from ..ingest.store import scan_files
from ..schemas import InputError, Problem
from ..schemas.audit_answers import Explanation, SourceRow
from ..schemas.fields import LIST_FIELDS, UNIT_FIELDS
from ..schemas.records import SERIAL_OR_FORM, with_all_fields
from ..schemas.wording import quote
from ..sql.rule_table import label_of
from .kept_runs import STUDY, KeptRun, kept_runs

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
    provenance = cache(partial(_provenance, run))

    def source_rows(record: dict[str, Any]) -> list[SourceRow]:
        text = provenance(record["run"])
        place = record["source"], record["line"], record["source_rows"]
        return list(text.rows_of(*place)) if text else []

    return Explanation(
        run=run.number,
        matches=found.height,
        inspections=int(found.filter(fate="counted")["features"].sum()),
        records=[
            ({**record, "label": _label(record)}, source_rows(record))
            for record in in_order.head(limit).iter_rows(named=True)
        ],
        rejections=_rejections_of(found, run, hole),
    )


def _label(record: dict[str, Any]) -> str:
    if record["fate"] == _VANISHED:
        return f"Read by run {record['run']}, and no longer in the source as it was then"
    return label_of(record["fate"], record["rule"])


def _provenance(run: KeptRun, number: int) -> Provenance | None:
    """The raw text of this run, or of the earlier one that read a lost record.

    An exported run has no earlier ones beside it, and so no text for such a record.
    """
    if number != run.number:
        earlier = [each for each in kept_runs(run.out) if each.number == number]
        if not earlier:
            return None
        run = earlier[0]
        run.refuse_altered(STUDY)
        run.shelved("raw", run.manifest.raw_parts)
    return Provenance(run.study_file, run.manifest.inputs, run.store)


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
