"""The record that goes into the rules, and pandera's checks of it and of other tables."""

from collections.abc import Collection
from functools import cache
from threading import Lock
from typing import Annotated, Any, TypeVar

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaErrors

from .fields import CODES

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

# Each rejection gets a row of its own in the results.
MAX_REJECTIONS_ON_A_FORM = 100_000
MAX_FEATURES_ON_A_FORM = 1_000_000_000
Model = type[pa.DataFrameModel]

# pandera fills global registries as it goes, so threads must take turns.
_PANDERA = Lock()


def failures(table: pl.DataFrame, model: Model) -> pl.DataFrame | None:
    """pandera's failure cases, with their `column`, `check` and `index`, or None for a pass."""
    with _PANDERA:
        try:
            _schema(model).validate(table, lazy=True)
        except SchemaErrors as errors:
            cases: pl.DataFrame = errors.failure_cases
            return cases
    return None


def types_of(model: Model) -> pl.Schema:
    """A model's columns, in the order in which it declares them."""
    return pl.Schema({name: column.dtype.type for name, column in _schema(model).columns.items()})


@cache
def _schema(model: Model) -> pa.DataFrameSchema:
    return model.to_schema()


def _field(description: str, **checks: Any) -> Any:
    """A batch holds only the fields that its study maps."""
    return pa.Field(description=description, nullable=True, required=False, **checks)


def _count(description: str, most: int = MAX_FEATURES_ON_A_FORM) -> Any:
    return _field(description, ge=0, le=most)


class Record(pa.DataFrameModel):
    """One inspection form, or one feature of a form. The user's own fields are carried as text."""

    form_id: str = _field("The form, report or job number.")
    form_version: str = _field("The version of the form's template.")
    part_number: str = _field("The drawing number of the part.")
    serial_number: str = _field("The serial number of the one physical part.")
    feature_group: str = _field("The set of features on the part, such as a flange or a zone.")
    feature_id: str = _field("The one feature that the record is about, such as a hole.")
    feature_type: str = _field("The kind of feature, such as a bolt hole or a pass-through.")
    method: str = _field("The NDE method.")
    material: str = _field("The part's material.")
    inspector: str = _field("Who inspected it.")
    inspected_at: pl.Datetime = _field("When it was inspected, on the study's clock.")
    updated_at: pl.Datetime = _field("When the record was last edited.")
    status: Annotated[pl.Enum, CODES["status"]] = _field("Whether the form was completed.")
    stage: Annotated[pl.Enum, CODES["stage"]] = _field("Before or after a hone.")
    result: Annotated[pl.Enum, CODES["result"]] = _field("The inspector's call on one feature.")
    post_hone_result: Annotated[pl.Enum, CODES["result"]] = _field(
        "The call after honing, where it stands in the same row."
    )
    post_hone_at: pl.Datetime = _field("When that reinspection was made, if not on the same day.")
    flaw_size: float = _field("The size of the flaw that was found.", ge=0)
    features_required: int = _count("How many features the form should cover.")
    features_inspected: int = _count("How many features were inspected.")
    features_rejected: int = _count("How many were rejected.", MAX_REJECTIONS_ON_A_FORM)
    features_reported: int = _count("How many had a reportable indication.")
    inspected_features: list[str] = _field("The ids of the features that were inspected.")
    rejected_features: list[str] = _field("The ids of the features that were rejected.")
    reported_features: list[str] = _field("The ids of those with a reportable indication.")


FIELD_TYPES = types_of(Record)
# Without a serial number, the form's id stands in for it.
SERIAL_OR_FORM = pl.coalesce("serial_number", "form_id")

# The code of the error that each of pandera's checks finds.
_ERRORS = {
    "greater_than_or_equal_to": "values.negative",
    "less_than_or_equal_to": "values.too_many_for_a_form",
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


def validate_records(records: pl.DataFrame) -> list[tuple[str, str, pl.Series]]:
    """For each check that fails: the field, the code of the error, and the rows."""
    if (cases := failures(records, Record)) is None:
        return []
    cases = cases.with_columns(pl.col("check").str.extract(r"^(\w+)"))
    if not cases["check"].is_in(list(_ERRORS)).all():
        raise TypeError(f"The mapping gave records of the wrong types:\n{cases}")
    failed = cases.group_by("column", "check")
    return [(field, _ERRORS[check], each["index"]) for (field, check), each in failed]
