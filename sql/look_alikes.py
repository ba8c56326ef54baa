"""Finds units and features that may be counted twice, because two exports spell them differently.

`0007` and `7`, `SN-7` and `7`, or `77-41` and `7741` look alike. `A7` and `B7` do not, and neither
do `1-11` and `11-1`. Look-alikes stay apart in the counts, since they may be different parts.
"""

from collections.abc import Sequence

import polars as pl

from ..ingest.store import Store, scan_files
from ..schemas.fields import UNIT_FIELDS
from ..schemas.records import with_all_fields
from ..schemas.tally import LookAlikes

_FIELDS = (*UNIT_FIELDS, "feature_id")


def find_look_alikes(
    units: pl.DataFrame, feature_ids: pl.Series, ledger: Sequence[str], store: Store
) -> LookAlikes | None:
    """What merging them would take from n. The ledger is read only if some spellings look alike."""
    values = {**{field: units[field] for field in UNIT_FIELDS}, "feature_id": feature_ids}
    usual = {field: _usual_spellings(values[field]) for field in _FIELDS}
    if not any(usual.values()):
        return None
    lower = {field: pl.col(field).str.to_lowercase() for field in _FIELDS}
    has_serial = pl.col("serial_number").is_not_null()
    spelling = pl.concat_str(lower.values(), separator=" / ", ignore_nulls=True)
    spellings = (
        with_all_fields(scan_files([store.path("ledger", part) for part in ledger]))
        .filter(
            pl.col("fate").is_in(["counted", "reinspection"]),
            pl.coalesce("serial_number", "form_id").is_not_null(),
            pl.any_horizontal(lower[field].is_in(list(usual[field])) for field in _FIELDS),
        )
        .group_by(
            *(lower[field].replace(usual[field]) for field in _FIELDS),
            pl.when(~has_serial).then("form_id"),
            spelling=spelling,
        )
        .agg(
            inspections=pl.when(fate="counted").then("features").sum(),
            first=pl.when(fate="counted").then("inspected_at").min(),
            written=pl.concat_str(_FIELDS, separator=" / ", ignore_nulls=True).min(),
        )
        .filter(pl.len().over(*_FIELDS, "form_id") > 1)
        .sort("first", "inspections", "written", nulls_last=True)
        .group_by(*_FIELDS, "form_id", maintain_order=True)
        # As with duplicates, the earliest would count.
        .agg("written", repeated=pl.col("inspections").slice(1).sum())
        .collect(engine="streaming")
    )
    if spellings.is_empty():
        return None
    example = tuple(spellings["written"][0][:3])
    return LookAlikes(spellings.height, int(spellings["repeated"].sum()), example)


def _usual_spellings(values: pl.Series) -> dict[str, str]:
    """One spelling for each of the values, in small letters, that looks like another."""
    text = pl.col("text")
    spelled = values.drop_nulls().unique().str.to_lowercase().unique().to_frame("text")
    forms = spelled.with_columns(
        plain=_plain(text),
        joined=_plain(text.str.replace_all(r"[^\p{L}0-9]", "")),
        bare=_plain(text.str.replace(r"^[^0-9]+([0-9])", "${1}")),
    )
    known = pl.col("plain").implode()
    usual = pl.coalesce(
        pl.when(pl.col(form).is_in(known) & (pl.col(form) != pl.col("plain"))).then(form)
        for form in ("bare", "joined")
    )
    alike = forms.select(text, usual=usual.fill_null(pl.col("plain")))
    return dict(alike.filter(pl.col("usual").is_duplicated()).iter_rows())


def _plain(text: pl.Expr) -> pl.Expr:
    """Numbers lose their leading zeros, and punctuation stays only where it parts two numbers."""
    return (
        text.str.replace(r"^([0-9]+)\.0$", "${1}")  # A whole number that was written as a decimal.
        .str.replace_all(r"(^|[^0-9])0+([0-9])", "${1}${2}")
        .str.replace_all(r"[^\p{L}0-9]+", " ")
        .str.replace_all(r"(^|\p{L}) ", "${1}")
        .str.replace_all(r" (\p{L}|$)", "${1}")
    )
