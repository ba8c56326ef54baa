"""Maps a sheet's names to canonical fields, version by version, and parses their values."""

from dataclasses import dataclass, field, replace

import polars as pl

from ..schemas.fields import LIST_FIELDS, fold
from ..schemas.records import FIELD_TYPES, column_of, validate_records, with_all_fields
from ..schemas.study.study_file import Study
from ..schemas.wording import quote
from .field_parsers import PARSED_FIELDS, FieldParser
from .identifiers import IDENTIFIERS, destroyed_identifiers, without_placeholders
from .named_text import HEADING, Cells, Sheet, distinct_values, folded
from .values import parse_id_lists

_MAY_BE_A_LIST = r"\d\D+\d"
_PLAINLY_A_LIST = r"(?i)\d\s*(?:&|and|to|thru|through|;)\s*\d|\d\s*,\s*\d+\s*,\s*\d"
FAULT_TYPES = pl.Schema(
    {
        "row": pl.Int64,
        "field": pl.String,
        "source": pl.String,
        "line": pl.Int64,
        "column": pl.String,
        "text": pl.String,
        "problem": pl.String,
        "remedy": pl.String,
    }
)


@dataclass(frozen=True)
class Mapped:
    """`fields` has a column for every field. `faults` has a row for each unusable value."""

    fields: pl.DataFrame
    has_time: pl.Series
    faults: pl.DataFrame
    post_hone_has_time: pl.Series


@dataclass
class _Reading:
    """One field's values so far, and the columns that they came from."""

    value: pl.Series
    has_time: pl.Series
    columns: list[Cells] = field(default_factory=list)


def map_fields(sheet: Sheet, study: Study, parser: FieldParser) -> Mapped:
    """The canonical fields of each record, validated. An unusable value becomes null."""
    height = sheet.places.height
    faults: list[pl.DataFrame] = []
    readings: dict[str, _Reading] = {}
    untimed = pl.Series(dtype=pl.Boolean).clear(height)
    for name in dict.fromkeys(["form_version", "form_id", "inspected_at", *study.mapped_fields]):
        nothing = pl.Series(dtype=FIELD_TYPES.get(name, pl.String)).clear(height)
        reading = readings[name] = _Reading(nothing, untimed)
        for cells in columns_of(name, sheet, study, readings["form_version"].value):
            faults += _read_column(name, cells, reading, parser)
        if name in sheet.given:
            reading.value = _with_given(name, reading, sheet.given[name])
    fields = pl.DataFrame({column_of(name): each.value for name, each in readings.items()})
    for (name,), failed in validate_records(fields).group_by("field"):
        faults.append(_placed(failed, readings[name].columns, sheet))
    faults += _blank_form_ids(fields, readings["form_id"].columns, sheet, study)
    fields = fields.with_columns(without_placeholders(fields["form_id"]))
    if {"result", "feature_id"} <= readings.keys():
        faults += _lists_as_one_feature(fields, readings["feature_id"].columns, sheet)
    found = pl.concat([FAULT_TYPES.to_frame(), *faults]).sort("row", "field", "line", "column")
    for (name,), failed in found.filter(pl.col("field").is_in(list(readings))).group_by("field"):
        usable = ~pl.int_range(height).is_in(failed["row"].implode())
        fields = fields.with_columns(pl.when(usable).then(fields[column_of(name)]))
    after = readings["post_hone_at"].has_time if "post_hone_at" in readings else untimed
    return Mapped(with_all_fields(fields), readings["inspected_at"].has_time, found, after)


def _with_given(name: str, reading: _Reading, given: pl.Series) -> pl.Series:
    """Of two results the worse stands. Any other field is given only where no column holds it."""
    if name != "result":
        return reading.value if reading.columns else given
    is_worse = given.to_physical() > reading.value.to_physical()
    return given.zip_with(is_worse.fill_null(False), reading.value.fill_null(given))


def is_mapped(name: str, study: Study, version: pl.Expr) -> pl.Expr:
    """Whether a field has any name in each record's form version."""
    return _by_version(
        version, {key: name in study.names_in(key) for key in (None, *study.versions)}
    )


def _lists_as_one_feature(
    fields: pl.DataFrame, columns: list[Cells], sheet: Sheet
) -> list[pl.DataFrame]:
    """A rejection of "H1-H4" is four. "1-11" and "3,4" may be a row and a column, and pass."""
    rows = fields.select(pl.col("result").eq_missing("reject").arg_true()).to_series()
    ids = fields["feature_id"].gather(rows)
    if not ids.str.contains(_MAY_BE_A_LIST).any():
        return []
    stems = (
        ids.str.to_lowercase().str.extract_all(r"\p{L}+\s?\d").list.eval(pl.element().str.head(-1))
    )
    is_plain = (stems.list.len() > stems.list.n_unique()) | ids.str.contains(_PLAINLY_A_LIST)
    lists = rows.filter(is_plain & (parse_id_lists(ids)["value"].list.len() > 1))
    failed = lists.to_frame("row").with_columns(
        # As a list of rejections, it counts under quarantine for as many as it names.
        field=pl.lit("rejected_features"),
        problem=pl.lit("names several features, but its row would count as one rejection."),
        remedy=pl.lit(
            "Give each feature a row. Or compute the ids of the rows that reject, and map those "
            "as rejected_features, and this column as inspected_features."
        ),
    )
    return [_placed(failed, columns, sheet)] if len(lists) else []


def _blank_form_ids(
    fields: pl.DataFrame, columns: list[Cells], sheet: Sheet, study: Study
) -> list[pl.DataFrame]:
    is_blank = pl.col("form_id").is_null() & is_mapped("form_id", study, pl.col("form_version"))
    blanks = fields.select(row=is_blank.arg_true()).with_columns(
        field=pl.lit("form_id"),
        problem=pl.lit("is blank."),
        remedy=pl.lit("Fill in the form's id. If the records have none, leave form_id unmapped."),
    )
    return [_placed(blanks, columns, sheet)] if blanks.height else []


def columns_of(name: str, sheet: Sheet, study: Study, version: pl.Series) -> list[Cells]:
    """A field's columns, blanked in the versions where their names mean something else."""
    names = {key: study.names_in(key).get(name, set()) for key in (None, *study.versions)}
    columns = []
    for cells in sheet.columns:
        applies = {key: fold(cells.name) in known for key, known in names.items()}
        if all(applies.values()):
            columns.append(cells)
        elif any(applies.values()):
            text = pl.select(pl.when(_by_version(pl.lit(version), applies)).then(cells.text))
            columns.append(replace(cells, text=text.to_series()))
    return columns


def _by_version(version: pl.Expr, answers: dict[str | None, bool]) -> pl.Expr:
    usual = answers[None]
    exceptions = [fold(key) for key, answer in answers.items() if key and answer != usual]
    if not exceptions:
        return pl.lit(usual)
    return folded(version).is_in(exceptions).fill_null(False) != usual


def _read_column(
    name: str, cells: Cells, reading: _Reading, parser: FieldParser
) -> list[pl.DataFrame]:
    """Add one column's values to a field's reading, and return its faults."""
    faults = []
    value = cells.text
    if name in IDENTIFIERS and (destroyed := destroyed_identifiers(value)) is not None:
        faults.append(_faults(name, cells, destroyed))
    if name in ("serial_number", "feature_id"):
        value = without_placeholders(value)
    if name in PARSED_FIELDS:
        distinct = distinct_values(cells.text)
        if distinct.is_empty():
            return []
        parsed = parser.parse(name, distinct, cells)
        at = cells.text.cast(pl.Enum(distinct)).to_physical()
        value = parsed["value"].gather(at)
        if "has_time" in parsed:
            reading.has_time = reading.has_time.fill_null(parsed["has_time"].gather(at))
        if parsed["problem"].is_not_null().any():
            faults.append(_faults(name, cells, parsed.select("problem", "remedy")[at]))
    if reading.columns:
        faults += _disagreements(name, cells, value, reading)
        value = pl.select(pl.coalesce(reading.value, value)).to_series()
    reading.value = value
    reading.columns.append(cells)
    return faults


def _disagreements(
    name: str, cells: Cells, value: pl.Series, reading: _Reading
) -> list[pl.DataFrame]:
    differs = pl.select(_comparable(name, value) != _comparable(name, reading.value)).to_series()
    if not differs.any():
        return []
    faults = []
    for other in reading.columns:
        clash = pl.when(differs & other.text.is_not_null())
        problem = pl.concat_str(
            pl.lit('disagrees with "'),
            pl.lit(other.text).str.slice(0, 80),
            pl.lit(f'" under {quote(other.name)}, and both give {name}.'),
        )
        remedy = 'Correct one. If a name changed its meaning, map it under [versions."V"].'
        verdicts = pl.select(problem=clash.then(problem), remedy=pl.lit(remedy))
        faults += [_faults(name, cells, verdicts)]
    return faults


def _comparable(name: str, value: pl.Series) -> pl.Expr:
    if name in LIST_FIELDS:
        return pl.lit(value).list.eval(pl.element().str.to_lowercase()).list.unique().list.sort()
    return pl.lit(value).str.to_lowercase() if name == "feature_id" else pl.lit(value)


def _faults(name: str, cells: Cells, verdicts: pl.DataFrame) -> pl.DataFrame:
    """The rows of `verdicts` that hold a problem, each with its place and text."""
    everything = verdicts.with_columns(
        *cells.places.select("source", "line"),
        row=pl.int_range(pl.len()),
        field=pl.lit(name),
        column=cells.places[HEADING] if HEADING in cells.places else pl.lit(cells.name),
        text=cells.text,
    )
    return everything.drop_nulls("problem").select(FAULT_TYPES.names()).cast(FAULT_TYPES)


def _placed(failed: pl.DataFrame, columns: list[Cells], sheet: Sheet) -> pl.DataFrame:
    """Validation's failures, with the place and text that each came from."""
    rows = failed["row"]
    texts = [cells.text.gather(rows) for cells in columns]
    holders = [
        pl.when(text.is_not_null()).then(pl.lit(cells.name))
        for cells, text in zip(columns, texts, strict=True)
    ]
    located = failed.with_columns(
        *sheet.places.select("source", "line")[rows],
        column=pl.coalesce(*holders, pl.lit(columns[0].name) if columns else "field"),
        text=pl.coalesce(*texts, pl.lit(None)),
    )
    return located.select(FAULT_TYPES.names()).cast(FAULT_TYPES)
