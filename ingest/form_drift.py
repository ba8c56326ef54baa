"""Notices when the forms have changed and the study file has not."""

from collections.abc import Iterator, Sequence
from typing import Literal

import polars as pl

from ..schemas import Problem
from ..schemas.fields import CODES, REJECTION_FIELDS, fold
from ..schemas.manifest import Stored
from ..schemas.study.study_file import Study
from ..schemas.tally import FieldName
from ..schemas.wording import quote
from .named_text import Cells, Sheet
from .shaping.renames import could_be_column, could_be_field, likeness
from .shaping.source_names import SourceNames

_EXAMPLES = 5
_ROWS_COMPARED = 200
# Beyond so many files in a batch, those that fill the same names are told of together.
_MOST_FILES_TOLD_APART = 50


class NameUse(Stored):
    """How many values stand under one name in one form version of one file, and the first ones.

    `role` says why the study knows the name, if no field maps it. For a name that it does not
    know, `beside` holds the known names that have another value in a record where it has one.
    """

    version: str | None
    source: str
    name: str
    role: Literal["ignored", "shaping"] | None
    values: int
    line: int
    examples: tuple[str, ...]
    beside: tuple[str, ...]
    # The file by which drift is judged. A cell that was looked up has another `source`.
    table: str
    tables: int
    source_index: int
    # The fields that shaping gives there, which therefore need no name.
    given: tuple[str, ...]

    @property
    def where(self) -> str:
        """The group, as the subject of a sentence."""
        if self.version is not None:
            return f"form version {quote(self.version)}"
        return f"this file, like {self.tables - 1:,} others," if self.tables > 2 else "this file"

    @property
    def group(self) -> tuple[str | None, str | None]:
        """What drift is judged over: the form version, or without one, the file."""
        return (None, self.table) if self.version is None else (self.version, None)


def find_name_uses(sheet: Sheet, version: pl.Series, names: SourceNames) -> list[NameUse]:
    """Which names hold values in one batch."""
    numbers = list(map(str, range(len(sheet.columns))))
    filled = pl.DataFrame({"version": version, "table": sheet.places["source"]}).with_columns(
        cells.text.is_not_null().alias(i) for i, cells in zip(numbers, sheet.columns, strict=True)
    )
    totals = (
        filled.with_row_index("row")
        .group_by("version", "table", maintain_order=True)
        .agg(
            pl.lit(1).alias("tables"),
            *(pl.col(i).sum() for i in numbers),
            *(pl.col("row").filter(pl.col(i)).first().alias(f"first {i}") for i in numbers),
        )
    )
    if totals.height > _MOST_FILES_TOLD_APART:
        pattern = (pl.col(i).gt(0).alias(f"has {i}") for i in numbers)
        totals = totals.group_by("version", *pattern, maintain_order=True).agg(
            pl.first("table", *(f"first {i}" for i in numbers)), pl.sum("tables", *numbers)
        )
    uses = []
    for i, cells in zip(numbers, sheet.columns, strict=True):
        name = fold(cells.name)
        is_known = name in names.known
        is_shaping = is_known and name not in names.mapped and name not in names.ignored
        is_shaping |= name in names.consumed
        beside = () if is_known else _names_beside(cells, sheet, names)
        found = totals.select("version", "table", "tables", i, f"first {i}").drop_nulls(
            f"first {i}"
        )
        for form_version, table, tables, count, row in found.iter_rows():
            examples = cells.text.slice(row, _ROWS_COMPARED).drop_nulls().head(count)
            uses.append(
                NameUse(
                    version=form_version,
                    source=cells.places["source"][row],
                    name=cells.name,
                    role="shaping" if is_shaping else "ignored" if name in names.ignored else None,
                    values=count,
                    line=cells.places["line"][row],
                    examples=tuple(text[:80] for text in dict.fromkeys(examples))[:_EXAMPLES],
                    beside=beside,
                    table=table,
                    tables=tables,
                    source_index=names.index,
                    given=tuple(sheet.given),
                )
            )
    order = {table: place for place, table in enumerate(totals.select("version", "table").rows())}
    return sorted(uses, key=lambda use: order[use.version, use.table])


def _names_beside(stranger: Cells, sheet: Sheet, names: SourceNames) -> tuple[str, ...]:
    """Two names with different values in one record are two things, and not one thing renamed."""
    has_value = stranger.text.is_not_null()
    beside = []
    for cells in sheet.columns:
        if fold(cells.name) in names.mapped or fold(cells.name) in names.consumed:
            rows = (has_value & cells.text.is_not_null()).arg_true().head(_ROWS_COMPARED)
            if len(rows) and (stranger.text[rows] != cells.text[rows]).sum() > len(rows) / 2:
                beside.append(fold(cells.name))
    return tuple(beside)


def judge_drift(uses: Sequence[NameUse], study: Study) -> tuple[list[Problem], list[str]]:
    """The drift that stops the run, and warnings about the other names that nothing maps."""
    groups: dict[tuple[str | None, str | None], list[NameUse]] = {}
    beside: dict[str, set[str]] = {}
    for use in uses:
        groups.setdefault(use.group, []).append(use)
        beside.setdefault(fold(use.name), set()).update(use.beside)
    read_by_steps = {(fold(e.name), e.source_index): e for e in uses if e.role == "shaping"}
    examples: dict[str, set[str]] = {}
    for use in uses:
        examples.setdefault(fold(use.name), set()).update(use.examples)

    def values_of(field: str, names: set[str]) -> set[str]:
        spellings = (each for words in study.values.get(field, {}).values() for each in words)
        elsewhere = (each for name in names for each in examples.get(name, ()))
        return {*CODES.get(field, ()), *spellings, *elsewhere}

    problems = []
    harmless: dict[str, NameUse] = {}
    for (version, _), group in groups.items():
        fields = study.names_in(version)
        seen = {fold(use.name) for use in group}
        empty = {field: names for field, names in fields.items() if names.isdisjoint(seen)}
        empty = {field: names for field, names in empty.items() if field not in group[0].given}
        mapped = set().union(*fields.values())
        strangers = {
            fold(use.name): use
            for use in reversed(group)
            if use.role is None and fold(use.name) not in mapped
        }
        for name, use in reversed(strangers.items()):
            suspects = [
                field
                for field, names in empty.items()
                if could_be_field(
                    use.name, use.examples, beside[name], field, names, values_of(field, names)
                )
            ]
            inputs = [
                other.name
                for (key, source), other in read_by_steps.items()
                if source == use.source_index and key not in seen and key not in beside[name]
                if could_be_column(use.name, use.examples, other.name, other.examples)
            ]
            if suspects or inputs:
                problems.append(_drift(use, suspects, fields) if suspects else _lost(use, inputs))
            else:
                harmless.setdefault(name, use)
    return problems, [*_unread(list(harmless.values())), *_unused_entries(uses, study)]


def _unread(uses: Sequence[NameUse]) -> Iterator[str]:
    if len(uses) > 3:
        listed = ", ".join(quote(use.name) for use in uses[:50])
        more = f" and {len(uses) - 50:,} more" if len(uses) > 50 else ""
        yield (
            f"These names are neither mapped nor ignored, so they are unread: {listed}{more}. "
            f"The first is in {uses[0].source}."
        )
        return
    for use in uses:
        name = f"{quote(use.name)} (first in {use.source})"
        yield f"{name} is neither mapped nor ignored, so is unread."


def field_names(uses: Sequence[NameUse], study: Study) -> tuple[FieldName, ...]:
    """The names in each form version, and the field that each gives."""
    totals: dict[tuple[str, str], FieldName] = {}
    for use in uses:
        label = use.table if use.version is None else use.version
        fields = [f for f, names in study.names_in(use.version).items() if fold(use.name) in names]
        before = totals.get((label, fold(use.name)))
        totals[label, fold(use.name)] = FieldName(
            version=label,
            name=before.name if before else use.name,
            field=fields[0] if fields else None,
            values=use.values + (before.values if before else 0),
        )
    return tuple(totals.values())


def _drift(use: NameUse, empty: list[str], fields: dict[str, set[str]]) -> Problem:
    def nearness(field: str) -> float:
        return likeness(use.name, [field, *fields[field]])

    likely = max(empty, key=nearness)
    match = f"The likely match is {likely}. " if nearness(likely) >= 0.5 else ""
    return Problem(
        f"{use.where} has values under this name, such as {quote(use.examples[0])}, but the name "
        f"is not mapped, while these fields have no value there: {', '.join(empty)}.",
        f"{match}Add {quote(use.name)} to its field under [fields], or, if it is none of them, "
        "to ignore under [[sources]].",
        use.source,
        use.line,
        use.name,
    )


def _lost(use: NameUse, inputs: Sequence[str]) -> Problem:
    return Problem(
        f"{use.where} has values under this name, such as {quote(use.examples[0])}, but the study "
        f"does not know the name, while it has none under {' or '.join(map(quote, inputs))}, "
        "which the source's shaping reads.",
        f"If it is a new name, write coalesce({quote(inputs[0])}, {quote(use.name)}) in a computed "
        "column. If not, add it to ignore under [[sources]].",
        use.source,
        use.line,
        use.name,
    )


def _unused_entries(uses: Sequence[NameUse], study: Study) -> Iterator[str]:
    versions = {fold(use.version) for use in uses if use.version}
    for version in study.versions:
        if fold(version) not in versions:
            yield (
                f"[versions.{quote(version)}] matches no record. Check that the export keeps "
                "versions as text: a spreadsheet turns 4.10 into 4.1."
            )
    for field in study.values:
        if field not in study.mapped_fields:
            yield f"[values.{field}] changes nothing, because [fields] lacks {field}."


def unseen_rejections(uses: Sequence[NameUse], study: Study) -> Iterator[str]:
    """A long source has no header to show that the rejections were exported at all."""
    for use in uses:
        fields = study.names_in(use.version)
        if use.role == "shaping":
            return
        if any(fold(use.name) in fields.get(field, ()) for field in REJECTION_FIELDS):
            return
    wanted = " or ".join(field for field in REJECTION_FIELDS if field in study.mapped_fields)
    for use in uses[:1]:
        yield (
            f"No record of the source of {use.source} has a value for {wanted}, so it shows no "
            "rejection. Check that the export holds them."
        )
