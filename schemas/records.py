"""The canonical record: its columns, and the checks that every batch must pass."""

from collections.abc import Collection, Sequence
from functools import cache
from threading import Lock
from typing import TYPE_CHECKING, TypeVar

import polars as pl

from .fields import CODES, COUNT_FIELDS, DATE_FIELDS, LIST_FIELDS, NUMBER_FIELDS, TEXT_FIELDS

if TYPE_CHECKING:
    import pandera.polars as pa

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

# Each rejection gets a row of its own in the results.
MOST_REJECTIONS_ON_A_FORM = 100_000
MOST_FEATURES_ON_A_FORM = 1_000_000_000

FIELD_TYPES: dict[str, pl.DataType] = {
    **dict.fromkeys(TEXT_FIELDS, pl.String()),
    **dict.fromkeys(DATE_FIELDS, pl.Datetime("us")),
    **{field: pl.Enum(codes) for field, codes in CODES.items()},
    **dict.fromkeys(NUMBER_FIELDS, pl.Float64()),
    **dict.fromkeys(COUNT_FIELDS, pl.Int64()),
    **dict.fromkeys(LIST_FIELDS, pl.List(pl.String)),
}
_FAULT_TYPES = {"row": pl.Int64, "field": pl.String, "problem": pl.String, "remedy": pl.String}
# pandera fills global registries as it goes, so threads must take turns.
_PANDERA = Lock()
_BLANK = "not_nullable"
_WORDING = {
    _BLANK: ("is blank.", "Every record needs its form's id. Fill it in, or remove the row."),
    "negative": ("is negative.", "Correct the value."),
    "too_large": ("is more than one form can hold.", "Correct it, or check the column's mapping."),
}


def column_of(field: str) -> str:
    """A field's column. The user's own fields get a prefix, so they can have any name."""
    return field if field in FIELD_TYPES else f"own_{field}"


def with_all_fields(records: Frame) -> Frame:
    """Stored records lack the fields that their study does not map. This adds those, as nulls."""
    present = records.collect_schema()
    absent = {name: kind for name, kind in FIELD_TYPES.items() if name not in present}
    return records.with_columns(pl.lit(None, kind).alias(name) for name, kind in absent.items())


def stored_fields(mapped: Collection[str]) -> list[str]:
    """The columns of the fields that are stored: those mapped, and those that have defaults."""
    kept = {*mapped, "form_id", "inspected_at", "updated_at", "status", "stage"}
    carried = sorted(kept.difference(FIELD_TYPES))
    return [*(field for field in FIELD_TYPES if field in kept), *map(column_of, carried)]


def validate_records(records: pl.DataFrame, carried: Sequence[str]) -> pl.DataFrame:
    """The values that fail validation: `row`, `field`, `problem`, `remedy`."""
    with _PANDERA:
        return _failures(records, tuple(carried))


def _failures(records: pl.DataFrame, carried: tuple[str, ...]) -> pl.DataFrame:
    from pandera.errors import SchemaErrors

    try:
        _schema(carried).validate(records, lazy=True)
    except SchemaErrors as errors:
        failures: pl.DataFrame = errors.failure_cases
        if not failures["check"].is_in(list(_WORDING)).all():
            raise  # A wrong column or type is a fault in the mapping code, not in the data.
        check = pl.col("check")
        return failures.select(
            row="index",
            field="column",
            problem=check.replace({name: words[0] for name, words in _WORDING.items()}),
            remedy=check.replace({name: words[1] for name, words in _WORDING.items()}),
        ).cast(pl.Schema(_FAULT_TYPES))
    return pl.DataFrame(schema=_FAULT_TYPES)


@cache
def _schema(carried: tuple[str, ...]) -> "pa.DataFrameSchema":
    import pandera.polars as pa

    def within(most: int) -> list[pa.Check]:
        return [pa.Check.ge(0, error="negative"), pa.Check.le(most, error="too_large")]

    checks = {
        **{field: within(MOST_FEATURES_ON_A_FORM) for field in COUNT_FIELDS},
        "features_rejected": within(MOST_REJECTIONS_ON_A_FORM),
        "flaw_size": [pa.Check.ge(0, error="negative")],
    }
    types = {**FIELD_TYPES, **{column_of(field): pl.String() for field in carried}}
    columns = {
        name: pa.Column(dtype, checks=checks.get(name), nullable=name != "form_id", required=False)
        for name, dtype in types.items()
    }
    return pa.DataFrameSchema(columns, strict=True, name="record")
