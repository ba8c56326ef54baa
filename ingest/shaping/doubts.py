"""What a person should hear about the way in which some rows were shaped."""

from collections.abc import Iterator

import polars as pl

from ...schemas.fields import fold
from ...schemas.study.sources import Source
from ...schemas.study.study_file import Study
from ...schemas.wording import quote
from ..mapping import Mapped, is_mapped
from ..named_text import Sheet
from ..record_warnings import Doubt
from .source_names import SourceNames

# The remarks by which a shop says that a hone went beyond the drawing.
OVERSIZE = r"(?i)\bover[ -]?size|\bo/s\b|\bout of (?:tol|limit)|\bbush(?:ed|ing)\b"
OVERSIZE_HONES = (
    "a pass after honing and a remark that the hole is oversize, which still clears its rejection "
    "(if the hone went beyond the drawing, set invalid under [hone])"
)


def shaping_doubts(
    sheet: Sheet, mapped: Mapped, names: SourceNames, study: Study, source: Source
) -> Iterator[Doubt]:
    """One doubt for each kind, at its first record."""
    found: dict[str, pl.Expr] = {}
    for formula in names.formulas if source.layout != "long" else ():
        inputs = {name: sheet.cells_named(name).is_absent for name in formula.inputs}
        absent = [name for name, is_absent in inputs.items() if is_absent]
        if 0 < len(absent) < len(inputs) and not {"_file", "_sheet"}.intersection(absent):
            listed = " or ".join(map(quote, absent))
            found[f"no column {listed}, which {formula.subject} takes as blank"] = pl.repeat(
                True, pl.len()
            )
    statuses = names.of(["status"])
    if (
        statuses
        and source.layout != "long"
        and statuses.isdisjoint(fold(c.name) for c in sheet.columns)
    ):
        what = (
            "no column for status (if they are all complete, add State = \"'complete'\" under "
            "[sources.computed], and add State to the names of status)"
        )
        found[what] = pl.col("status").is_null() & is_mapped(
            "status", study, pl.col("form_version")
        )
    is_undated = mapped.fields["inspected_at"].is_null()
    is_file_of_rows = source.layout in ("wide", "grid") and not source.is_database
    if is_file_of_rows and not is_undated[0] and is_undated.sum() > len(is_undated) / 10:
        what = (
            "no date, which add no inspections (if a blank stands for the value above it, name "
            "its column in fill_down under [[sources]])"
        )
        found[what] = pl.col("inspected_at").is_null()
    if "result" in sheet.given:
        found["a blank reading or limit, and so no result"] = pl.col("result").is_null()
    if not source.list_separator and mapped.fields["rejected_features"].count():
        what = (
            "a rejected feature whose name is several words, taken as one feature (set "
            'list_separator = " " if spaces separate the names, or "," if they do not)'
        )
        is_words = pl.element().str.contains(r"^\D+ \D+$")
        found[what] = pl.col("rejected_features").list.eval(is_words).list.any()
    for what, condition in found.items():
        if len(rows := mapped.fields.select(condition.arg_true()).to_series()):
            label, line = sheet.places["source", "line"].row(rows[0])
            yield Doubt(what=what, records=len(rows), source=label, line=line)


def oversize_hones(sheet: Sheet, records: pl.DataFrame) -> Iterator[Doubt]:
    """A hone that takes a crack out is no evidence that there was none."""
    passes = (pl.col("stage") == "post_hone") & (pl.col("features") > pl.col("rejections"))
    rows = records.select(passes.arg_true()).to_series()
    if len(rows):
        said = (cells.text[rows].str.contains(OVERSIZE) for cells in sheet.columns)
        if len(rows := rows.filter(pl.select(pl.any_horizontal(said)).to_series())):
            source, line = records["source", "line"].row(rows[0])
            yield Doubt(what=OVERSIZE_HONES, records=len(rows), source=source, line=line)
