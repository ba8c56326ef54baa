"""pandera schemas of the rulings that go into the rules, and of the ledger and rejections."""

from typing import Any

import pandera.polars as pa
import polars as pl

OUTCOMES = ("rejected_after_hone", "cleared", "unresolved")
DECISIONS = ("crack_like", "cleared")
# The one decision on a record, where the others are on a rejection.
VOID = "void"


def _optional(description: str, **checks: Any) -> Any:
    return pa.Field(description=description, nullable=True, **checks)


class Feature(pa.DataFrameModel):
    """The columns by which a ruling names its rejection."""

    part_number: str = _optional("The drawing number of the part.")
    serial_number: str = _optional("The part's serial number, or else its form's id.")
    feature_group: str = _optional("The set of features on the part.")
    feature_id: str = _optional("The feature. It is null where the forms only count rejections.")


class Ruling(Feature):
    """An engineer's decision on one rejection, or on some records."""

    decision: str = pa.Field(description="What was decided.", isin=(*DECISIONS, VOID))
    reason: str = pa.Field(description="Why it was decided so.")
    decided_by: str = _optional("Who decided.")
    decided_on: str = _optional("The date of the decision, as it is shown.")
    decided_day: pl.Date = _optional("The earliest day that the written date can mean.")
    decided_at: pl.Datetime = _optional("That day with its time, if one is written.")
    about_outcome: str = _optional("The outcome of the unnamed rejection meant.", isin=OUTCOMES)
    about_number: int = _optional("Tells rulings on a unit's unnamed rejections apart.")
    fingerprint: str = _optional("That of the records which the review workbook showed.")
    form_id: str = _optional("The form whose records it voids.")
    inspected_on: pl.Date = _optional("The day of the records that it voids.")
    source: str = pa.Field(description="The file or table that holds the ruling.")
    line: int = pa.Field(description="The ruling's line there.", ge=1)
    is_ticket: bool = pa.Field(description="It is from a ticket log, and need match no rejection.")
    is_overtaken: bool = _optional("A rejection of its feature was first read after it was.")


class LedgerRow(pa.DataFrameModel):
    """One record and what became of it. The record's mapped fields follow these columns."""

    source: str = pa.Field(description="The file, sheet or table that holds the record.")
    line: int = pa.Field(description="The record's first line there.", ge=1)
    fate: str = pa.Field(description="What became of the record.")
    rule: str = pa.Field(description="The rule that gave the fate, or else the fate again.")
    features: int = pa.Field(description="The features that it inspected.", ge=0)
    rejections: int = pa.Field(description="The features that it rejected.", ge=0)
    rejected_ids: list[str] = _optional("Those of the rejected features that it names.")
    problem: str = _optional("Why it could not be read.")
    source_rows: int = pa.Field(description="The rows of the source that it accounts for.", ge=0)

    @pa.dataframe_check
    @classmethod
    def counted_records_are_sound(cls, data: pa.PolarsData) -> pl.LazyFrame:
        """Only a readable, dated, initial inspection may add to n."""
        sound = pl.col("problem").is_null() & pl.col("inspected_at").is_not_null()
        is_initial = pl.col("stage") == "initial"
        return data.lazyframe.select((pl.col("fate") != "counted") | (sound & is_initial))


class Rejection(Feature):
    """One initially rejected feature, and what became of it."""

    from_worst: int = pa.Field(description="Its place among its unit's unnamed rejections.", ge=1)
    rejected_at: pl.Datetime = _optional("When it was first rejected.")
    outcome: str = pa.Field(description="What the reinspections made of it.", isin=OUTCOMES)
    crack_like: bool = pa.Field(description="Whether it is part of x.")
    decision: str = _optional("The ruling on it, if there is one.", isin=DECISIONS)
    reason: str = _optional("The ruling's reason.")
    decided_by: str = _optional("Who made the ruling.")
    decided_on: str = _optional("The date of the ruling.")
    ruling_id: int = _optional("The ruling's place in the list of all rulings.")
    stale_because: str = _optional("Why a ruling that would clear it does not.")
    fingerprint: str = pa.Field(description="A hash of what its records say.")
    is_erased: bool = pa.Field(description="A later version of its form no longer shows it.")
    is_vanished: bool = pa.Field(description="An earlier run read it, and the source lost it.")
    has_serial: bool = pa.Field(description="`serial_number` is a real one, and no stand-in.")
    days_to_clear: int = _optional("The days from the rejection to the pass that cleared it.", ge=0)
    has_invalid_pass: bool = _optional("A pass that follows it meets the condition under [hone].")
    remarks: str = _optional("The columns of its record that no field maps.")
    flaw_size: float = _optional("The largest size recorded for it.", ge=0)
    form_id: str = _optional("The form that first rejected it.")
    source: str = pa.Field(description="The file, sheet or table that holds that form.")
    line: int = pa.Field(description="The form's line there.", ge=1)
    story: str = pa.Field(description="All that happened to it, in sentences.")

    @pa.dataframe_check
    @classmethod
    def only_a_pass_or_a_ruling_clears(cls, data: pa.PolarsData) -> pl.LazyFrame:
        """A rejection is crack-like unless its ruling, or else its outcome, is `cleared`."""
        is_cleared = pl.coalesce("decision", "outcome") == "cleared"
        return data.lazyframe.select(pl.col("crack_like") != is_cleared)


_UNRULED = pl.col("decision").is_null()
# Why a rejection needs a ruling. One may have several reasons, and a ruling settles them all.
NEEDS_A_RULING = {
    "vanished": pl.col("is_vanished") & _UNRULED,
    "erased": pl.col("is_erased") & _UNRULED,
    "unresolved": (pl.col("outcome") == "unresolved") & _UNRULED,
}
