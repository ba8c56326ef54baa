"""Warns of records that are valid but suspicious, such as a blank serial number."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ...schemas.findings import Edit, Finding
from ...schemas.records import SERIAL_OR_FORM
from ...schemas.study.study_file import Study
from ..text_batch import distinct_values, place_at
from .mapping import MappedBatch, is_mapped

_TWO_NUMBERS = r"\d\s*[-,/ ]\s*\d"
_STANDARD = r"(?i)^(?:cal|calib\w*|ref|reference|std|standard|master|dummy|set-?up)(?:$|[^a-z])"
# A unit as the duplicate rule compares it: without regard to letter case.
_PART, _GROUP = pl.col("part_number"), pl.col("feature_group")
_UNIT = [text.str.to_lowercase() for text in (_PART, SERIAL_OR_FORM, _GROUP)]


def record_warning(
    code: str, is_flagged: pl.Series, places: pl.DataFrame, *fixes: Sequence[Edit], **values: Any
) -> Iterator[Finding]:
    """One warning at the first flagged record, with their `count`. Nothing, if none is flagged."""
    if len(rows := is_flagged.arg_true()):
        warning = Finding.warning(code, place_at(places, rows[0]), count=len(rows), **values)
        yield replace(warning, fixes=tuple(tuple(fix) for fix in fixes if fix))


def summed(warnings: Iterable[Finding]) -> list[Finding]:
    """Merge warnings that differ only in place, count or example, and sum their counts."""
    groups: dict[object, list[Finding]] = {}
    for warning in warnings:
        # A warning about a column is grouped by that column, since its value is only an example.
        subject = warning.values.get("column") or repr({**warning.values, "count": 0})
        groups.setdefault((warning.code, subject), []).append(warning)
    totals = ((group[0], sum(each.values["count"] for each in group)) for group in groups.values())
    return [replace(first, values={**first.values, "count": count}) for first, count in totals]


def check_records(mapped: MappedBatch, records: pl.DataFrame, study: Study) -> Iterator[Finding]:
    """Yield one batch's warnings.

    `records` have their defaults filled in, and `mapped` does not.
    """
    fixes = _fixes(study)
    for code, condition in _conditions(mapped, records, study).items():
        is_flagged = records.select(condition & pl.col("problem").is_null()).to_series()
        yield from record_warning(code, is_flagged, records, fixes.get(code, ()))


def _conditions(mapped: MappedBatch, records: pl.DataFrame, study: Study) -> dict[str, pl.Expr]:
    def blank(field: str) -> pl.Expr:
        return mapped.fields[field].is_null() & is_mapped(field, study, pl.col("form_version"))

    features, rejections, per_form = map(pl.col, ("features", "rejections", "per_form"))
    rejected_ids = pl.col("rejected_features").list.len()
    conditions = {
        "records.blank_status": blank("status"),
        "records.blank_stage": blank("stage"),
        "records.blank_serial_number": blank("serial_number"),
        "records.placeholder_form_id": blank("form_id"),
        "records.blank_feature_id": blank("feature_id") & ~per_form,
        "records.more_than_required": per_form & (features > pl.col("features_required")),
        "records.more_rejected_than_inspected": (features > 0) & (rejections > features),
        "records.blank_rejection_count": (
            blank("features_rejected")
            & (features > 0)
            & pl.col("result").is_null()
            & ~is_mapped("rejected_features", study, pl.col("form_version"))
        ),
        "records.more_than_listed": (
            (pl.col("stage") == "initial")
            & pl.col("inspected_features").list.len().is_between(1, features - 1)
        ),
        "records.count_differs_from_list": pl.col("features_rejected") != rejected_ids,
    }
    if records["rejected_features"].drop_nulls().list.join(",").str.contains(r"^\d*$").all():
        conditions["records.count_as_list"] = rejected_ids > 0
    # Few records reject anything, so this spares most batches a search of every id.
    if records["feature_id"].filter(records["rejections"] > 0).str.contains(_TWO_NUMBERS).any():
        may_be_list = pl.col("feature_id").str.contains(_TWO_NUMBERS)
        conditions["records.feature_may_be_list"] = (rejections > 0) & may_be_list
    serials = distinct_values(records["serial_number"])
    patterns = {"records.serial_may_be_list": "[,;]", "records.reference_standard": _STANDARD}
    for code, pattern in patterns.items():
        if serials.str.contains(pattern).any():
            conditions[code] = pl.col("serial_number").str.contains(pattern)
    has_form = pl.col("form_id").is_not_null()
    if "updated_at" not in study.mapped_fields and records["form_id"].count():
        feature = pl.col("feature_id").str.to_lowercase()
        # A struck row has no edit time, and is not a duplicate of its corrected row.
        is_struck = pl.col("updated_at").is_null() & (pl.col("status") == "abandoned")
        key = pl.struct("source", "stage", "form_id", *_UNIT, feature, is_struck)
        conditions["records.taken_as_edits"] = has_form & key.hash().is_duplicated()
    if "result" in study.mapped_fields and "feature_id" not in study.mapped_fields:
        is_bare = ~has_form & pl.col("serial_number").is_not_null()
        is_repeat = pl.struct("stage", *_UNIT).hash().is_duplicated()
        conditions["records.repeated_serial_number"] = is_bare & is_repeat
    return conditions


def _fixes(study: Study) -> dict[str, list[Edit]]:
    """The study edits that fix each warning. An edit with no value is for the user to fill in."""

    def unmap(field: str) -> list[Edit]:
        return [Edit("remove", ("fields", field))] if field in study.fields else []

    lists = [Edit("set", ("fields", f)) for f in ("rejected_features", "inspected_features")]
    names = study.fields.get("rejected_features", ())
    counts = [Edit("add", ("fields", "features_rejected"), name) for name in names]
    return {
        "records.count_as_list": counts + unmap("rejected_features"),
        "records.feature_may_be_list": lists + unmap("feature_id"),
        "records.taken_as_edits": unmap("form_id"),
        "records.repeated_serial_number": [Edit("set", ("fields", "feature_id"))],
    }
