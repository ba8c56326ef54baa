"""The canonical record: what goes into the rules, and the checks that every batch must pass."""

from collections.abc import Collection
from typing import Annotated, Any, TypeVar

import pandera.polars as pa
import polars as pl

from .fields import CODES
from .validation import failures, types_of

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

# Each rejection gets a row of its own in the results.
MOST_REJECTIONS_ON_A_FORM = 100_000
MOST_FEATURES_ON_A_FORM = 1_000_000_000


def _field(description: str, **checks: Any) -> Any:
    """A batch holds only the fields that its study maps."""
    return pa.Field(description=description, nullable=True, required=False, **checks)


def _count(description: str, most: int = MOST_FEATURES_ON_A_FORM) -> Any:
    return _field(description, ge=0, le=most)


class Record(pa.DataFrameModel):
    """One inspection form, or one feature of a form. The user's own fields ride along as text."""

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
    features_rejected: int = _count("How many were rejected.", MOST_REJECTIONS_ON_A_FORM)
    features_reported: int = _count("How many had a reportable indication.")
    inspected_features: list[str] = _field("The ids of the features that were inspected.")
    rejected_features: list[str] = _field("The ids of the features that were rejected.")
    reported_features: list[str] = _field("The ids of those with a reportable indication.")


FIELD_TYPES = types_of(Record)
# Without a serial number, the form's id stands in for it.
SERIAL_OR_FORM = pl.coalesce("serial_number", "form_id")

_FAULT_TYPES = pl.Schema(
    {"row": pl.Int64, "field": pl.String, "problem": pl.String, "remedy": pl.String}
)
# The problem and the remedy for each of pandera's checks.
_WORDING = {
    "greater_than_or_equal_to": ("is negative.", "Correct the value."),
    "less_than_or_equal_to": (
        "is more than one form can hold.",
        "Correct it, or check the column's mapping.",
    ),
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


def validate_records(records: pl.DataFrame) -> pl.DataFrame:
    """The values that fail validation: `row`, `field`, `problem`, `remedy`."""
    cases = failures(records, Record)
    if cases is None:
        return _FAULT_TYPES.to_frame()
    check = cases["check"].str.extract(r"^(\w+)")
    if not check.is_in(list(_WORDING)).all():
        raise TypeError(f"The mapping gave records of the wrong types:\n{cases}")
    return cases.select(
        row="index",
        field="column",
        problem=check.replace({name: words[0] for name, words in _WORDING.items()}),
        remedy=check.replace({name: words[1] for name, words in _WORDING.items()}),
    ).cast(_FAULT_TYPES)
