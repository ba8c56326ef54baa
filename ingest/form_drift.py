"""Notices when the forms have changed and the study file has not."""

import difflib
from collections.abc import Iterator, Sequence

import polars as pl

from ..schemas import Problem
from ..schemas.errors import closest, quote
from ..schemas.fields import REJECTION_FIELDS, fold
from ..schemas.manifest import Stored
from ..schemas.sources import Source
from ..schemas.study import Study
from ..schemas.tally import FieldName
from .named_text import Sheet


class NameUse(Stored):
    """How many values stand under one name in one form version of one file, and the first."""

    version: str | None
    source: str
    name: str
    ignored: bool
    values: int
    line: int
    example: str

    @property
    def group(self) -> tuple[str | None, str | None]:
        """What drift is judged over: the form version, or without one, the file."""
        return (None, self.source) if self.version is None else (self.version, None)


def find_name_uses(sheet: Sheet, version: pl.Series, source: Source) -> list[NameUse]:
    """Which names hold values in one batch."""
    ignored = {fold(name) for name in source.ignore}
    groups = pl.DataFrame({"version": version, "source": sheet.places["source"]})
    filled = groups.with_columns(
        cells.text.is_not_null().alias(str(i)) for i, cells in enumerate(sheet.columns)
    )
    totals = (
        filled.with_row_index("row")
        .group_by("version", "source", maintain_order=True)
        .agg(
            pl.struct(values=pl.col(i).sum(), row=pl.col("row").filter(pl.col(i)).first()).alias(i)
            for i in map(str, range(len(sheet.columns)))
        )
    )
    return [
        NameUse(
            version=form_version,
            source=cells.places["source"][total["row"]],
            name=cells.name,
            ignored=fold(cells.name) in ignored,
            values=total["values"],
            line=cells.places["line"][total["row"]],
            example=cells.text[total["row"]][:80],
        )
        for form_version, _, *row in totals.iter_rows()
        for cells, total in zip(sheet.columns, row, strict=True)
        if total["values"]
    ]


def judge_drift(uses: Sequence[NameUse], study: Study) -> tuple[list[Problem], list[str]]:
    """The drift that stops the run, and warnings about the other names that nothing maps."""
    groups: dict[tuple[str | None, str | None], list[NameUse]] = {}
    for use in uses:
        groups.setdefault(use.group, []).append(use)
    problems = []
    harmless: dict[str, NameUse] = {}
    for (version, _), group in groups.items():
        fields = study.names_in(version)
        seen = {fold(use.name) for use in group}
        empty = [field for field, names in fields.items() if names.isdisjoint(seen)]
        mapped = set().union(*fields.values())
        strangers = {
            fold(use.name): use
            for use in reversed(group)
            if not use.ignored and fold(use.name) not in mapped
        }
        for use in reversed(strangers.values()):
            if empty:
                problems.append(_drift(use, empty, fields))
            else:
                harmless.setdefault(fold(use.name), use)
    warnings = [
        f"{quote(use.name)} (first in {use.source}) is neither mapped nor ignored, so is unread."
        for use in harmless.values()
    ]
    return problems, [*warnings, *_unused_entries(uses, study)]


def missing_columns(
    label: str, columns: Sequence[str], versions: set[str | None], study: Study
) -> Iterator[Problem]:
    """A wide table must be able to show its forms, their dates and their rejections."""
    present = {fold(column) for column in columns}
    for needed in (("form_id",), ("inspected_at",), REJECTION_FIELDS):
        for version in sorted(versions, key=str):
            fields = {f: names for f, names in study.names_in(version).items() if f in needed}
            names = set().union(*fields.values())
            if names.isdisjoint(present) and (names or needed != ("form_id",)):
                own = f" in form version {quote(version)}" if version and study.versions else ""
                wanted = " or ".join(fields or needed)
                what = f"has no column for {wanted}{own} ({', '.join(map(quote, sorted(names)))})."
                taken = set().union(*study.names_in(version).values())
                free = [column for column in columns if fold(column) not in taken]
                guess = next(filter(None, (closest(name, free) for name in sorted(names))), None)
                remedy = f"Is it {quote(guess)}? " if guess else ""
                remedy += "Add its name under [fields], or export it."
                if label.endswith("]"):
                    remedy += " To read only another sheet, set sheet under [[sources]]."
                yield Problem(what, remedy, label)
                break


def field_names(uses: Sequence[NameUse], study: Study) -> tuple[FieldName, ...]:
    """The names in each form version, and the field that each gives."""
    totals: dict[tuple[str, str], FieldName] = {}
    for use in uses:
        label = use.source if use.version is None else use.version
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
    def likeness(field: str) -> float:
        known = [field.replace("_", " "), *fields[field]]
        return max(difflib.SequenceMatcher(None, fold(use.name), name).ratio() for name in known)

    where = "this file" if use.version is None else f"form version {quote(use.version)}"
    likely = max(empty, key=likeness)
    match = f"The likely match is {likely}. " if likeness(likely) >= 0.5 else ""
    return Problem(
        f"{where} has values under this name, such as {quote(use.example)}, but the name is not "
        f"mapped, while these fields have no value there: {', '.join(empty)}.",
        f"{match}Add {quote(use.name)} to its field under [fields], or, if it is none of them, "
        "to ignore under [[sources]].",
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
        if any(fold(use.name) in fields.get(field, ()) for field in REJECTION_FIELDS):
            return
    wanted = " or ".join(field for field in REJECTION_FIELDS if field in study.mapped_fields)
    for use in uses[:1]:
        yield (
            f"No record of the source of {use.source} has a value for {wanted}, so it shows no "
            "rejection. Check that the export holds them."
        )
