"""Maps a batch's source columns to ndescope's fields, for each form version, and parses them."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ...schemas.fields import LIST_FIELDS, fold
from ...schemas.records import FIELD_TYPES, column_of, validate_records, with_all_fields
from ...schemas.study.sources import OVERRIDING_COLUMNS
from ...schemas.study.study_file import Study
from ..shaping.source_names import SourceNames
from ..text_batch import TextBatch, TextColumn, distinct_values, folded
from ..values import parse_id_lists
from .field_parsers import PARSED_FIELDS, FieldParser, all_errors, errors_at

_MAX_REMARK_LENGTH = 500
_MAY_BE_A_LIST = r"\d\D+\d"
_PLAINLY_A_LIST = r"(?i)\d\s*(?:&|and|to|thru|through|;)\s*\d|\d\s*,\s*\d+\s*,\s*\d"
# Placeholder ids. Taken literally, a placeholder or an id that Excel has rounded would merge many
# parts, and one hone would clear them all. NA is not listed: it is often a real serial number.
_PLACEHOLDER = (
    r"(?i)^[(<\[]?(?:null|nil|nan|none|no (?:serial|s/n)|#?n\s*[/\\.]\s*[as]\.?|not applicable|unk"
    r"|unknown|tbd|tba|missing|blank|\\n|[\p{Pd}?._/*\s]+)[)>\]]?$"
)
# 1E5 could be a serial number. A spreadsheet writes the exponent's sign, or a long exponent.
_ROUNDED = r"(?i)^[0-9](?:(?:[.,][0-9]+)?e\+[0-9]{2,3}|[.,][0-9]+e[0-9]{2})$"


@dataclass(frozen=True)
class MappedBatch:
    """A batch after mapping. `fields` has a column per field, and `errors` is from `all_errors`."""

    fields: pl.DataFrame
    has_time: pl.Series
    errors: pl.DataFrame
    post_hone_has_time: pl.Series


def map_fields(batch: TextBatch, study: Study, parser: FieldParser) -> MappedBatch:
    """The canonical fields of each record, validated. An unusable value becomes null."""
    needed = ("form_version", "form_id", "inspected_at", *OVERRIDING_COLUMNS)
    names = [*needed, *study.mapped_fields, "post_hone_at"]
    readers = {name: _FieldReader(name, batch) for name in dict.fromkeys(names)}
    for name, reader in readers.items():
        for column in columns_of(name, batch, study, readers["form_version"].value):
            reader.read(column, parser)
        if name in batch.given:
            reader.take_given(batch.given[name])
    fields = pl.DataFrame({column_of(name): reader.value for name, reader in readers.items()})
    for name, heading in OVERRIDING_COLUMNS.items():
        if not (codes := batch.cells_named(heading)).is_absent:
            given = codes.text.cast(FIELD_TYPES[name]).alias(name)
            fields = fields.with_columns(given.fill_null(fields[name]))
    for name, code, rows in validate_records(fields):
        readers[name].flag(rows, code)
    is_blank = pl.col("form_id").is_null() & is_mapped("form_id", study, pl.col("form_version"))
    readers["form_id"].flag(fields.select(is_blank.arg_true()).to_series(), "values.blank_form_id")
    fields = fields.with_columns(_without_placeholders(fields["form_id"]))
    if {"result", "feature_id"} <= readers.keys():
        # Under quarantine, an id that is a list counts for as many rejections as it names.
        rows, counted_as = _rejections_of_lists(fields), pl.lit("rejected_features")
        readers["feature_id"].flag(rows, "values.list_as_feature", field=counted_as)
    errors = all_errors([found for reader in readers.values() for found in reader.errors])
    for (name,), failed in errors.filter(pl.col("field").is_in(list(readers))).group_by("field"):
        usable = ~pl.int_range(fields.height).is_in(failed["row"].implode())
        fields = fields.with_columns(pl.when(usable).then(fields[column_of(name)]))
    inspected, after_hone = readers["inspected_at"], readers["post_hone_at"]
    return MappedBatch(with_all_fields(fields), inspected.has_time, errors, after_hone.has_time)


def columns_of(field: str, batch: TextBatch, study: Study, version: pl.Series) -> list[TextColumn]:
    """A field's columns, blanked in the versions where their names mean something else."""
    names = {key: study.names_in(key).get(field, set()) for key in (None, *study.versions)}
    columns = []
    for column in batch.columns:
        applies = {key: fold(column.name) in known for key, known in names.items()}
        if all(applies.values()):
            columns.append(column)
        elif any(applies.values()):
            text = pl.select(pl.when(_by_version(pl.lit(version), applies)).then(column.text))
            columns.append(replace(column, text=text.to_series()))
    return columns


def is_mapped(field: str, study: Study, version: pl.Expr) -> pl.Expr:
    """Whether a field has any name in each record's form version."""
    answers = {key: field in study.names_in(key) for key in (None, *study.versions)}
    return _by_version(version, answers)


def _by_version(version: pl.Expr, answers: dict[str | None, bool]) -> pl.Expr:
    usual = answers[None]
    exceptions = [fold(key) for key, answer in answers.items() if key and answer != usual]
    if not exceptions:
        return pl.lit(usual)
    return folded(version).is_in(exceptions).fill_null(False) != usual


class _FieldReader:
    """Gathers one field's values from all the columns that give it, with their errors."""

    def __init__(self, field: str, batch: TextBatch) -> None:
        self._field, self._batch = field, batch
        self._columns: list[TextColumn] = []
        self.value = pl.Series(dtype=FIELD_TYPES.get(field, pl.String)).clear(batch.places.height)
        self.has_time = pl.Series(dtype=pl.Boolean).clear(batch.places.height)
        self.errors: list[pl.DataFrame] = []

    def read(self, column: TextColumn, parser: FieldParser) -> None:
        """Add a column. Where an earlier one has a value too, the two must agree."""
        field, value = self._field, column.text
        if field in ("form_id", "serial_number"):
            self.flag(_rows_matching(value, _ROUNDED), "values.rounded_id", column)
        if field in ("serial_number", "feature_id"):
            value = _without_placeholders(value)
        if field in PARSED_FIELDS:
            if (distinct := distinct_values(column.text)).is_empty():
                return
            parsed = parser.parse(field, distinct, column)
            at = column.text.cast(pl.Enum(distinct)).to_physical()
            value = parsed["value"].gather(at)
            if "has_time" in parsed:
                self.has_time = self.has_time.fill_null(parsed["has_time"].gather(at))
            if parsed["error"].count():
                codes = parsed["error"].gather(at)
                self.flag(codes.is_not_null().arg_true(), codes.drop_nulls(), column)
        if self._columns:
            self._flag_disagreements(column, value)
            value = pl.select(pl.coalesce(self.value, value)).to_series()
        self.value = value
        self._columns.append(column)

    def take_given(self, given: pl.Series) -> None:
        """Merge in values from shaping.

        The worse result wins. For other fields, a source column wins.
        """
        if self._field == "result":
            is_worse = given.to_physical() > self.value.to_physical()
            self.value = given.zip_with(is_worse.fill_null(False), self.value.fill_null(given))
        elif not self._columns:
            self.value = given

    def flag(
        self, rows: pl.Series, code: str | pl.Series, column: TextColumn | None = None, **more: Any
    ) -> None:
        """Note an error in these records: at `column`, or else wherever their value came from."""
        if len(rows):
            errors = errors_at(rows, code, [column] if column else self._columns, self._batch)
            self.errors.append(errors.with_columns(**{"field": pl.lit(self._field)} | more))

    def _flag_disagreements(self, column: TextColumn, value: pl.Series) -> None:
        differs = pl.select(self._comparable(value) != self._comparable(self.value)).to_series()
        for other in self._columns:
            rows = (differs & other.text.is_not_null()).arg_true()
            name, text = pl.lit(other.name), pl.lit(other.text).gather("row")
            self.flag(rows, "values.columns_disagree", column, other_column=name, other_text=text)

    def _comparable(self, value: pl.Series) -> pl.Expr:
        if self._field in LIST_FIELDS:
            lowered = pl.lit(value).list.eval(pl.element().str.to_lowercase())
            return lowered.list.unique().list.sort()
        return pl.lit(value).str.to_lowercase() if self._field == "feature_id" else pl.lit(value)


def _rejections_of_lists(fields: pl.DataFrame) -> pl.Series:
    """The rejecting rows whose feature id is really a list, such as "H1-H4" for four features.

    "1-11" and "3,4" may be a row and a column, so they are lists only if no passing id looks like
    that.
    """
    rows = fields.select(pl.col("result").eq_missing("reject").arg_true()).to_series()
    ids = fields["feature_id"].gather(rows)
    if not ids.str.contains(_MAY_BE_A_LIST).any():
        return rows.clear()
    numbered = ids.str.to_lowercase().str.extract_all(r"\p{L}+\s?\d")
    stems = numbered.list.eval(pl.element().str.head(-1))
    is_plain = (stems.list.len() > stems.list.n_unique()) | ids.str.contains(_PLAINLY_A_LIST)
    passing = distinct_values(fields["feature_id"].filter(fields["result"] != "reject"))
    if len(passing) > 1 and not passing.str.contains(_MAY_BE_A_LIST).any():
        is_plain |= ids.str.contains(r"\d\s*[-,/]\s*\d")
    return rows.filter(is_plain & (parse_id_lists(ids)["value"].list.len() > 1))


def _without_placeholders(ids: pl.Series) -> pl.Series:
    """The ids, with a blank for each one such as NULL, N/A or TBD."""
    rows = _rows_matching(ids, _PLACEHOLDER)
    return ids.clone().scatter(rows, None) if len(rows) else ids


def _rows_matching(text: pl.Series, pattern: str) -> pl.Series:
    distinct = distinct_values(text)
    found = distinct.filter(distinct.str.contains(pattern))
    return text.is_in(found.implode()).arg_true() if len(found) else pl.Series(dtype=pl.UInt32)


class OtherColumns:
    """A batch's columns that no field maps. They can show that two rows are not one record."""

    def __init__(self, batch: TextBatch, names: SourceNames) -> None:
        # A column that shaping reads is already reflected in the fields, so it counts as ignored.
        ignored = names.ignored | names.consumed.keys()
        self._others = [each for each in batch.columns if fold(each.name) not in names.mapped]
        self.ignored = [each for each in self._others if fold(each.name) in ignored]
        self.unmapped = [each for each in self._others if fold(each.name) not in ignored]

    def remarks(self, wanted: pl.Expr) -> pl.Expr:
        """For the `wanted` rows, these columns as text for the engineer who reviews a rejection."""
        pieces = [
            f"{each.name}: " + pl.when(wanted).then(each.text).str.slice(0, _MAX_REMARK_LENGTH)
            for each in self._others
        ]
        joined = pl.concat_str(*pieces, pl.lit(None, pl.String), separator="; ", ignore_nulls=True)
        return pl.when(joined != "").then(joined)


def fingerprint(columns: Sequence[TextColumn]) -> pl.Expr:
    """A hash of each row's column names and values, which does not depend on the columns' order."""
    total = pl.lit(0, pl.UInt64)
    for each in columns:
        text = pl.lit(each.text)
        hashed = pl.when(text.is_not_null()).then(text.hash(zlib.crc32(fold(each.name).encode())))
        total = total.xor(hashed.fill_null(0))
    return total


def differing_names(columns: Sequence[TextColumn], rows: Collection[int]) -> list[str]:
    """The names of the columns in which these rows are not all the same."""
    return [each.name for each in columns if each.text.gather(list(rows)).n_unique() > 1]
