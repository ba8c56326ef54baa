"""Faults that lie in a table as a whole, and not in any one of its values."""

from collections.abc import Iterator
from itertools import combinations

import polars as pl

from ...schemas import Problem
from ...schemas.fields import DATE_FIELDS, REJECTION_FIELDS, fold
from ...schemas.study.sources import Source
from ...schemas.study.study_file import Study
from ...schemas.wording import closest, quote
from ..field_parsers import FieldParser
from ..mapping import Mapped, columns_of
from ..named_text import Cells, Sheet, distinct_values, folded
from ..values import half_converted
from .source_names import SourceNames

_FEWEST_MATCHES_OF_A_COPY = 3


def table_problems(
    sheet: Sheet,
    mapped: Mapped,
    parser: FieldParser,
    names: SourceNames,
    study: Study,
    source: Source,
) -> Iterator[Problem]:
    """Those that stop the run even under quarantine, since no one record can be set aside."""
    versions = mapped.fields["form_version"]
    if source.layout != "long":
        labels = distinct_values(sheet.places["source"]).sort()
        for what, remedy in _missing_columns(sheet, set(versions.unique()), names, study):
            of_sheet = " To read only another sheet, set sheet under [[sources]]."
            for label in labels:
                is_sheet = label.endswith("]") and source.layout != "form"
                yield Problem(what, remedy + of_sheet * is_sheet, label)
    if len(parser.relied_on.get("date_orders", ())) > 1:
        what = "has some dates with the day first, and others with the month first."
        remedy = "Write all its dates one way, best as 2024-01-31. date_order says which is meant."
        yield Problem(what, remedy, sheet.places["source"][0])
    for cells in sheet.columns:
        if fold(cells.name) in names.of(DATE_FIELDS):
            yield from _swapped_dates(cells, is_one_table=source.layout in ("form", "long"))
        elif source.grid_columns and fold(cells.name) not in names.known:
            yield from _rejections_beside_grid(cells, names)
    for field in ("features_inspected", "features_rejected", "features_reported"):
        for first, second in combinations(columns_of(field, sheet, study, versions), 2):
            yield from _two_counts(field, first, second)


def _missing_columns(
    sheet: Sheet, versions: set[str | None], names: SourceNames, study: Study
) -> Iterator[tuple[str, str]]:
    """A table must be able to show its forms, their dates and their rejections."""
    present = {fold(cells.name): cells.name for cells in sheet.columns if not cells.is_absent}
    free = [name for key, name in present.items() if key not in names.known]
    readings = [n for f in names.formulas if f.is_limit for n in f.inputs if fold(n) not in present]
    for needed in (("form_id",), ("inspected_at",), REJECTION_FIELDS):
        is_rejections = needed == REJECTION_FIELDS
        if needed[0] in sheet.given and not (is_rejections and readings):
            continue
        for version in sorted(versions, key=str):
            fields = {f: n for f, n in study.names_in(version).items() if f in needed}
            sought = set().union(*fields.values())
            if not sought.isdisjoint(present) or not (sought or (is_rejections and readings)):
                continue
            sought = names.behind(sought) - names.computed if sought & names.computed else sought
            sought |= set(readings) if is_rejections else set()
            own = f" in form version {quote(version)}" if version and study.versions else ""
            listed = ", ".join(quote(names.as_written(name)) for name in sorted(sought))
            guess = next(filter(None, (closest(name, free) for name in sorted(sought))), None)
            remedy = f"Is it {quote(guess)}? " if guess else ""
            if not guess and free:
                remedy = f"These names are not mapped: {', '.join(map(quote, free[:20]))}. "
            where = "Add its name under [fields], or export it."
            if readings and is_rejections:
                where = "If a reading has had two names, join them with coalesce in computed."
            yield (
                f"has no column for {' or '.join(fields or needed)}{own} ({listed}).",
                remedy + where,
            )
            break


def _swapped_dates(cells: Cells, *, is_one_table: bool) -> Iterator[Problem]:
    is_year_first = pl.col("text").str.contains("^[0-9]{4}")
    is_mixed = is_year_first.any() & ~is_year_first.all()
    if not distinct_values(cells.text).to_frame("text").select(is_mixed).item():
        return
    rows = cells.places.select("source", "line", text=cells.text).drop_nulls()
    for table in (
        [rows] if is_one_table else rows.filter(is_mixed.over("source")).partition_by("source")
    ):
        if half_converted(distinct_values(table["text"])):
            source, line, date = table.filter(is_year_first).row(0)
            text = table.filter(~is_year_first)["text"][0]
            what = (
                f"no date cell has a day above 12, as in {quote(date)}, and every date that stayed "
                f"text has one, as in {quote(text)}. A spreadsheet set to the other order of day "
                "and month has probably swapped the two in all the date cells."
            )
            remedy = (
                "Export the records again, and read that file without opening it in a spreadsheet. "
                "Or write all the dates one way in a computed column, as docs/recipes.md shows."
            )
            yield Problem(what, remedy, source, line, cells.name)


def _rejections_beside_grid(cells: Cells, names: SourceNames) -> Iterator[Problem]:
    # Figures as codes would match any column of figures.
    codes = [code for code in names.hints.rejection_codes if not code.isdigit()]
    if pl.select(folded(pl.lit(distinct_values(cells.text))).is_in(codes).any()).item():
        row = pl.select(folded(pl.lit(cells.text)).is_in(codes).arg_true().first()).item()
        what = f"{quote(cells.text[row])} is a rejection, but this column is not part of the grid."
        remedy = "Add the column to grid_columns. If it only sums up the row, add it to ignore."
        source, line = cells.places["source", "line"].row(row)
        yield Problem(what, remedy, source, line, cells.name)


def _two_counts(field: str, first: Cells, second: Cells) -> Iterator[Problem]:
    """Two names for one count are fine. Two counts that happen to agree would be taken once."""
    has_first, has_second = first.text.is_not_null(), second.text.is_not_null()
    is_zero = (each.text.str.contains(r"^0+(?:[.,]0*)?$") for each in (first, second))
    both = has_first & has_second & ~(next(is_zero) & next(is_zero))
    if not both.any() or fold(first.name) == fold(second.name):
        return
    only_first, only_second = (has_first & ~has_second).any(), (has_second & ~has_first).any()
    # A renamed column may have been filled in for the years before it, as a copy of the old one.
    is_back_filled = only_first != only_second and both.sum() >= _FEWEST_MATCHES_OF_A_COPY
    numbers = (each.text.str.replace(r"[.,]0*$", "") for each in (first, second))
    if (next(numbers) == next(numbers)).all() and (
        is_back_filled or not (only_first or only_second)
    ):
        return
    row = both.arg_true()[0]
    total = " + ".join(f"coalesce(number({quote(each.name)}), 0)" for each in (first, second))
    what = (
        f"{quote(first.name)} and {quote(second.name)} both give {field}, both hold a value here, "
        "and neither is a copy of the other."
    )
    remedy = (
        f"If they add up, map a computed column instead: Total = '{total}' under "
        '[sources.computed]. If one replaced the other, map it under [versions."V"].'
    )
    yield Problem(what, remedy, *first.places["source", "line"].row(row))
