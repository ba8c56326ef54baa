"""Records that can be read and counted, but that a person should hear about."""

from collections.abc import Iterable

import polars as pl

from ..schemas.manifest import Stored
from ..schemas.study.study_file import Study
from .mapping import Mapped, is_mapped

_TWO_NUMBERS = r"\d\s*[-,/ ]\s*\d"


class Doubt(Stored):
    """So many records of one kind, and where the first is."""

    what: str
    records: int
    source: str
    line: int


def find_doubts(mapped: Mapped, records: pl.DataFrame, study: Study) -> list[Doubt]:
    """The doubts about one batch."""

    def blank(field: str) -> pl.Expr:
        return mapped.fields[field].is_null() & is_mapped(field, study, pl.col("form_version"))

    features = pl.col("features")
    conditions = {
        "a blank status, taken as not complete": blank("status"),
        "a blank stage, taken as an initial inspection": blank("stage"),
        "a blank serial number or a placeholder such as NULL, so that no duplicate or hone can be "
        "matched to them": blank("serial_number"),
        "a placeholder such as NULL for their form id, each taken as a record of its own": blank(
            "form_id"
        ),
        "a result but no feature id, so that a part adds only one inspection for all such rows": (
            blank("feature_id") & ~pl.col("per_form")
        ),
        "more features inspected than required, counted as written": (
            pl.col("per_form") & (features > pl.col("features_required"))
        ),
        "more rejections than features inspected; check that no list is mapped as a count": (
            (features > 0) & (pl.col("rejections") > features)
        ),
        "a blank count of rejections, taken as none": (
            blank("features_rejected")
            & (features > 0)
            & pl.col("result").is_null()
            & ~is_mapped("rejected_features", study, pl.col("form_version"))
        ),
        "more features inspected than they list; the count stands": (
            (pl.col("stage") == "initial")
            & (pl.col("inspected_features").list.len().is_between(1, features - 1))
        ),
        "a count of rejections that differs from their list; the larger stands": (
            pl.col("features_rejected") != pl.col("rejected_features").list.len()
        ),
    }
    if _holds_only_lone_numbers(records["rejected_features"]):
        what = (
            "a lone number as their list of rejected features, taken as one feature's id (if it "
            "is a count, map it as features_rejected)"
        )
        conditions[what] = pl.col("rejected_features").list.len() > 0
    if records["feature_id"].filter(records["rejections"] > 0).str.contains(_TWO_NUMBERS).any():
        what = (
            "a rejection whose feature id may be a list or a range, taken as one feature (if it "
            "is several, map rejected_features and inspected_features instead)"
        )
        conditions[what] = (pl.col("rejections") > 0) & pl.col("feature_id").str.contains(
            _TWO_NUMBERS
        )
    if "updated_at" not in study.mapped_fields:
        what = (
            "the form, part and stage of another row in their table, taken as edits of one record "
            "(if they are separate inspections, leave form_id out of [fields])"
        )
        same = pl.struct("source", "stage", "form_key", "unit_key", "feature_key").hash()
        conditions[what] = same.is_duplicated() & pl.col("form_id").is_not_null()
    if "result" in study.mapped_fields and "feature_id" not in study.mapped_fields:
        what = (
            "the serial number of another row, and no form id or feature id, so that the part adds "
            "only one inspection (if they are different features, map feature_id)"
        )
        is_bare = pl.col("form_id").is_null() & pl.col("serial_number").is_not_null()
        conditions[what] = is_bare & pl.struct("unit_key", "stage").is_duplicated()
    doubts = []
    for what, condition in conditions.items():
        rows = records.select(condition & pl.col("problem").is_null()).to_series().arg_true()
        if len(rows):
            source, line = records["source"][rows[0]], records["line"][rows[0]]
            doubts.append(Doubt(what=what, records=len(rows), source=source, line=line))
    return doubts


def _holds_only_lone_numbers(lists: pl.Series) -> bool:
    return lists.drop_nulls().list.join(",").str.contains(r"^\d*$").all()


def word_doubts(doubts: Iterable[Doubt]) -> list[str]:
    """One warning for each kind."""
    kinds: dict[str, list[Doubt]] = {}
    for doubt in doubts:
        kinds.setdefault(doubt.what, []).append(doubt)
    return [
        f"Records with {what}: {sum(doubt.records for doubt in found):,}. "
        f"The first is in {found[0].source}, line {found[0].line}."
        for what, found in kinds.items()
    ]
