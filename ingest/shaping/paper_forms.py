"""Reads the tick boxes on paper forms, and checks a form's stated totals against its rows."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from ...schemas.fields import COUNT_FIELDS, LIST_FIELDS, fold
from ...schemas.findings import Edit, Finding, Place
from ...schemas.manifest import StoredInput
from ...schemas.study.study_file import Study
from ..files.layouts.forms.labels import BOX, ticked
from ..files.layouts.forms.paper_form import BLOCK_KEY, FORM_COLUMN
from ..files.layouts.forms.totals import REJECTIONS_LABEL, Statement
from ..files.table import name_key
from ..records.mapping import MappedBatch
from ..text_batch import TextBatch, TextColumn, distinct_values
from .source_names import SourceNames

_RESULT, _FEATURE = pl.col("result"), pl.col("feature_id")
_NUMBERS = pl.Struct({"record": pl.Int64, "count": pl.Int64})
# The columns of `form_rows` that are the same for all the rows under one count.
SECTION = ("source", "record", "count", "is_post_hone")
_MAX_FORMS_NAMED = 10


def as_seen(batch: TextBatch, names: SourceNames) -> TextBatch:
    """Read the batch's tick boxes, and move the form reader's `FORM_COLUMN` into `places`."""
    own = [column.text.alias(FORM_COLUMN) for column in batch.columns if column.name == FORM_COLUMN]
    columns = [_ticked(column, names) for column in batch.columns if column.name != FORM_COLUMN]
    return TextBatch(batch.places.hstack(own), columns, batch.given)


def _ticked(column: TextColumn, names: SourceNames) -> TextColumn:
    """Replace tick boxes by what is ticked, unless the study's codes or formulas name the boxes."""
    values = distinct_values(column.text)
    if (values := values.filter(values.str.contains(BOX))).is_empty():
        return column
    formulas = [e.text for e in names.expressions if fold(column.name) in map(fold, e.inputs)]
    in_formulas = {box for text in formulas for box in re.findall(BOX, text)}
    read = {
        text: ticked(text) or None
        for text in values
        if fold(text) not in names.hints.codes
        if not in_formulas or (ticked(text) == "" and in_formulas.isdisjoint(re.findall(BOX, text)))
    }
    return replace(column, text=column.text.replace(read)) if read else column


def labelled_fields(batch: TextBatch, names: SourceNames) -> set[str]:
    """The count and list fields that come from a labelled cell, and so repeat on every row."""
    labels = {fold(column.name) for column in batch.columns if column.is_label}
    return {field for field in (*COUNT_FIELDS, *LIST_FIELDS) if labels & names.of([field])}


def form_rows(batch: TextBatch, mapped: MappedBatch, labelled: set[str]) -> pl.DataFrame:
    """The mapped fields, plus each row's `SECTION` and whether it `is_merged` into one record."""
    places = batch.places
    note = pl.col(FORM_COLUMN) if FORM_COLUMN in places else pl.lit(None, pl.String)
    notes = places.select("source", "source_rows", note=note)
    distinct = distinct_values(notes["note"])
    numbers = distinct.str.json_decode(_NUMBERS).struct.unnest().with_columns(note=distinct)
    notes = notes.join(numbers, "note", "left", maintain_order="left")
    rows = pl.concat([mapped.fields, notes], how="horizontal").with_row_index("row")
    rows = rows.with_columns(
        pl.col("record", "count").fill_null(0),
        is_post_hone=pl.col("stage").eq_missing("post_hone"),
        is_faulty=pl.col("row").is_in(mapped.errors["row"].cast(pl.UInt32).implode()),
    )
    if labelled.isdisjoint(["features_inspected", "inspected_features"]):
        return rows.with_columns(is_merged=False)
    total = pl.coalesce("features_inspected", pl.col("inspected_features").list.len())
    # A table with over half of the stated features is an incomplete list of all features, not a
    # list of indications, so only its own rows count.
    lists_calls = (pl.len() <= total.min() / 2) & (_FEATURE.is_null() | _RESULT.is_not_null()).all()
    # The same goes for a table that passes holes 1, 2, 3 and then stops.
    number = _FEATURE.str.extract(r"^\D*(\d{1,9})$").cast(pl.Int64)
    counts_up = (number.max() == pl.len()) & (number.n_unique() == pl.len())
    lists_calls &= ~(counts_up & (_RESULT.eq_missing("pass").sum() > 1)).fill_null(False)
    is_whole = _FEATURE.is_null().all() | (lists_calls & ~pl.col("is_post_hone"))
    is_merged = ~pl.col("is_faulty").any() & is_whole
    return rows.with_columns(is_merged=is_merged.over(SECTION).fill_null(False))


def statement_findings(
    batch: TextBatch, mapped: MappedBatch, names: SourceNames
) -> Iterator[Finding]:
    """Yield an error for a stated rejection that no record has, and a concern for a wrong total."""
    if FORM_COLUMN not in batch.places:
        return
    labelled = labelled_fields(batch, names)
    sheets: dict[str, list[dict[str, Any]]] = {}
    for section in _tallies(form_rows(batch, mapped, labelled), labelled).iter_rows(named=True):
        sheets.setdefault(section["source"], []).append(section)
    found = [
        finding
        for sections in sheets.values()
        if not any(section["is_faulty"] for section in sections)
        for finding in dict.fromkeys(_sheet_findings(sections, names))
    ]
    yield from (each for each in found if each.severity == "error")
    concerns = [each for each in found if each.severity != "error"]
    yield from concerns[:_MAX_FORMS_NAMED]
    if rest := concerns[_MAX_FORMS_NAMED:]:
        yield Finding.concern("forms.totals_differ.more", rest[0].place, count=len(rest))


def _tallies(rows: pl.DataFrame, labelled: set[str]) -> pl.DataFrame:
    """Total the records of each section. `by_rows` counts rejections from rows only, not labels."""

    def total(field: str) -> pl.Expr:
        return (pl.max(field) if field in labelled else pl.sum(field)).fill_null(0)

    def ids(field: str) -> pl.Expr:
        return pl.col(field).explode().drop_nulls().unique()

    rejects = _RESULT.eq_missing("reject")
    listed = ids("rejected_features").len()
    counted = pl.max_horizontal(total("features_inspected"), ids("inspected_features").len())
    own = [listed] * ("rejected_features" not in labelled)
    own += [total("features_rejected")] * ("features_rejected" not in labelled)
    is_counted = pl.first("is_merged") | _FEATURE.is_null().all() & (counted > 0)
    rejecting = rejects | (pl.col("features_rejected") > 0)
    rejecting |= pl.col("rejected_features").list.len() > 0
    return rows.group_by(SECTION, maintain_order=True).agg(
        pl.col("is_faulty").any(),
        notes=pl.col("note").drop_nulls().unique(maintain_order=True),
        inspected=pl.when(is_counted).then(counted).otherwise(_RESULT.count()),
        rows=_RESULT.count(),
        by_rows=pl.max_horizontal(rejects.sum(), *own),
        rejected=pl.max_horizontal(rejects.sum(), listed, total("features_rejected")),
        reported=_RESULT.eq_missing("report").sum(),
        failed_again=pl.col("post_hone_result").eq_missing("reject").sum(),
        cleared=pl.col("post_hone_result").is_in(["pass", "report"]).sum(),
        ids=_FEATURE.filter(rejects).drop_nulls().append(ids("rejected_features")),
        parts=pl.col("serial_number").n_unique(),
        parts_rejected=pl.col("serial_number").filter(rejecting).n_unique(),
    )


def _sheet_findings(sections: Sequence[dict[str, Any]], names: SourceNames) -> Iterator[Finding]:
    parts: dict[int, list[dict[str, Any]]] = {}
    for section in sections:
        parts.setdefault(section["record"], []).append(section)
    for section in sections:
        of_part = parts[section["record"]]
        own = [each for each in of_part if each["count"] == section["count"] or each["count"] < 0]
        for note in section["notes"]:
            for stated in (Statement(**each) for each in json.loads(note)["stated"]):
                place = Place.in_table(section["source"], stated.line, stated.name or None)
                if stated.number is None:
                    yield from _lost_rejection(stated, of_part, place)
                elif name_key(f"{stated.name}: {stated.value}") in names.hints.ignored:
                    continue
                # A total may be that of its section, of its part, or of the whole sheet.
                elif not any(_agrees(stated, scope) for scope in (own, of_part, sections)):
                    yield _differing_total(stated, _possible_totals(stated, own)[0], place)


def _lost_rejection(
    stated: Statement, sections: Sequence[dict[str, Any]], place: Place
) -> Iterator[Finding]:
    """Report a stated rejection that the rows lack.

    `ignore` is not offered, as it would hide it.
    """
    rejections = sum(each["rejected"] + each["failed_again"] for each in sections)
    is_lost = not rejections
    if stated.kind == "ids" and stated.use != "mapped":
        ids = [text for each in sections for text in each["ids"]]
        is_lost |= len(ids) >= rejections and not _numbers(stated.value) <= _numbers(" ".join(ids))
    cleared = sum(e["cleared"] + (e["rows"] - e["by_rows"]) * e["is_post_hone"] for e in sections)
    is_final = "final" in fold(stated.name) and 0 < rejections <= cleared
    values = {"value": stated.value, "is_mapped": stated.use == "mapped", "count": 1}
    if is_final or (is_lost and stated.use == "ignored"):
        yield Finding.concern("forms.totals_differ.verdict", place, **values)
    elif is_lost:
        label = REJECTIONS_LABEL if stated.kind == "verdict" else None
        error = Finding.error("forms.rejection_outside_table", place, label=label, **values)
        yield (
            error.fixed_by(Edit("add", ("fields", "features_rejected"), label)) if label else error
        )


def _numbers(text: str) -> set[str]:
    return {digits.lstrip("0") for digits in re.findall(r"\d+", text)}


def _agrees(stated: Statement, sections: Sequence[dict[str, Any]]) -> bool:
    """Whether a stated total matches. A number beside "Rejected" may also be the rejected id."""
    ids = [text for each in sections for text in each["ids"]]
    is_id = stated.kind == "rejected" and stated.use != "mapped" and len(ids) == 1
    is_id = is_id and not re.search(r"(?i)qty|quant|count|total|\bof\b", stated.name)
    return stated.number in _possible_totals(stated, sections) or (
        is_id and _numbers(ids[0]) == _numbers(stated.value)
    )


def _possible_totals(stated: Statement, sections: Sequence[dict[str, Any]]) -> list[int]:
    """The totals that a label may mean: of features first, then after honing or of parts."""
    first = [each for each in sections if not each["is_post_hone"]] or sections
    honed = [each for each in sections if each["is_post_hone"] and not first[0]["is_post_hone"]]

    def total(key: str, among: Sequence[dict[str, Any]] = first) -> int:
        return sum(each[key] for each in among)

    rejected = total("by_rows" if stated.use == "mapped" else "rejected")
    cleared = total("cleared") + total("rows", honed) - total("by_rows", honed)
    inspected, parts, bad_parts = total("inspected"), total("parts"), total("parts_rejected")
    may_be_parts = stated.use != "mapped" and not re.search(r"(?i)hole|feature|bore", stated.name)
    if stated.kind == "inspected":
        return [inspected, *[parts] * may_be_parts]
    if stated.kind == "rejected":
        return [rejected, max(0, rejected - cleared), *[bad_parts] * may_be_parts]
    passed = inspected - rejected
    others = [passed + cleared, passed - total("reported")]
    return [passed, *others, *[parts - bad_parts, parts] * may_be_parts]


def _differing_total(stated: Statement, read: int, place: Place) -> Finding:
    values = {"kind": stated.kind, "value": stated.value, "read": read, "count": 1}
    concern = Finding.concern("forms.totals_differ.label", place, **values, use=stated.use)
    field = {"inspected": "features_inspected", "rejected": "features_rejected"}.get(stated.kind)
    if field and stated.use == "unknown" and (stated.number or 0) > read:
        return concern.fixed_by(Edit("add", ("fields", field), stated.name))
    return concern


def absent_blocks(study: Study, inputs: Sequence[StoredInput]) -> Iterator[Finding]:
    """A warning for each of the study's blocks that no form has."""
    for index, source in enumerate(study.sources):
        own = (each for each in inputs if source.blocks and each.source == index)
        keys = {key for stored in own for table in stored.tables for key in table.label_lines}
        for number, block in enumerate(source.blocks):
            if keys and BLOCK_KEY.format(number) not in keys:
                key = ("sources", index, "blocks", number)
                warning = Finding.warning("forms.absent_block", Place(key=key), value=block.under)
                yield warning.fixed_by(Edit("set", (*key, "under")))
