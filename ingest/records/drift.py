"""Detects drift: the forms have changed, and the study file has not.

Each batch records which names hold values. Drift is a name that the study does not know, in a form
version where a field that it could stand for has no values.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import polars as pl

from ...schemas.fields import REJECTION_FIELDS, fold
from ...schemas.findings import Edit, Finding, Key, Place
from ...schemas.manifest import Stored
from ...schemas.study.study_file import Study
from ...schemas.tally import FieldName
from ..shaping.renames import could_be_column, could_be_field, likeness
from ..shaping.source_names import SourceNames
from ..text_batch import TextBatch, TextColumn
from .field_parsers import known_codes

_EXAMPLES = 5
_ROWS_COMPARED = 200
# Beyond so many files in a batch, those that fill the same names are reported together.
_MOST_FILES_REPORTED = 50
_MOST_NAMES_REPORTED = 3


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
    def place(self) -> Place:
        return Place.in_table(self.source, self.line, self.name)

    @property
    def ignoring(self) -> Edit:
        """The edit that adds the name to its source's `ignore`."""
        return Edit("add", ("sources", self.source_index, "ignore"), self.name)


def find_name_uses(batch: TextBatch, version: pl.Series, names: SourceNames) -> list[NameUse]:
    """Which names hold values in one batch."""
    numbers = list(map(str, range(len(batch.columns))))
    filled = pl.DataFrame({"version": version, "table": batch.places["source"]}).with_columns(
        column.text.is_not_null().alias(i) for i, column in zip(numbers, batch.columns, strict=True)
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
    if totals.height > _MOST_FILES_REPORTED:
        pattern = (pl.col(i).gt(0).alias(f"has {i}") for i in numbers)
        totals = totals.group_by("version", *pattern, maintain_order=True).agg(
            pl.first("table", *(f"first {i}" for i in numbers)), pl.sum("tables", *numbers)
        )
    uses = []
    for i, column in zip(numbers, batch.columns, strict=True):
        name = fold(column.name)
        is_known = name in names.known
        is_shaping = is_known and name not in names.mapped and name not in names.ignored
        is_shaping |= name in names.consumed
        beside = () if is_known else _names_beside(column, batch, names)
        found = totals.select("version", "table", "tables", i, f"first {i}").drop_nulls(
            f"first {i}"
        )
        for form_version, table, tables, count, row in found.iter_rows():
            examples = column.text.slice(row, _ROWS_COMPARED).drop_nulls().head(count)
            uses.append(
                NameUse(
                    version=form_version,
                    source=column.places["source"][row],
                    name=column.name,
                    role="shaping" if is_shaping else "ignored" if name in names.ignored else None,
                    values=count,
                    line=column.places["line"][row],
                    examples=tuple(text[:80] for text in dict.fromkeys(examples))[:_EXAMPLES],
                    beside=beside,
                    table=table,
                    tables=tables,
                    source_index=names.index,
                    given=tuple(batch.given),
                )
            )
    order = {table: place for place, table in enumerate(totals.select("version", "table").rows())}
    return sorted(uses, key=lambda use: order[use.version, use.table])


def _names_beside(unknown: TextColumn, batch: TextBatch, names: SourceNames) -> tuple[str, ...]:
    """Two names with different values in one record are two things, and not one thing renamed."""
    has_value = unknown.text.is_not_null()
    beside = []
    for column in batch.columns:
        if fold(column.name) in names.mapped or fold(column.name) in names.consumed:
            rows = (has_value & column.text.is_not_null()).arg_true().head(_ROWS_COMPARED)
            if len(rows) and (unknown.text[rows] != column.text[rows]).sum() > len(rows) / 2:
                beside.append(fold(column.name))
    return tuple(beside)


def check_drift(uses: Sequence[NameUse], study: Study) -> Iterator[Finding]:
    """An error for each name that has drifted, and warnings about the other unknown names."""
    # Drift is judged over a form version, or without one, over a file.
    groups: dict[tuple[str | None, str | None], list[NameUse]] = defaultdict(list)
    beside: dict[str, set[str]] = defaultdict(set)
    examples: dict[str, set[str]] = defaultdict(set)
    for use in uses:
        groups[use.version, use.table if use.version is None else None].append(use)
        beside[fold(use.name)].update(use.beside)
        examples[fold(use.name)].update(use.examples)
    read_by_steps = {(fold(e.name), e.source_index): e for e in uses if e.role == "shaping"}

    def values_of(field: str, names: set[str]) -> set[str]:
        return set(known_codes(field, study)).union(*(examples[name] for name in names))

    unread: dict[str, list[NameUse]] = defaultdict(list)
    for (version, _), group in groups.items():
        fields = study.names_in(version)
        seen = {fold(use.name) for use in group}
        empty = {f: n for f, n in fields.items() if n.isdisjoint(seen) and f not in group[0].given}
        handled = set().union(*fields.values())
        for use in group:
            if use.role or (name := fold(use.name)) in handled:
                continue
            handled.add(name)
            suspects = {
                field: likeness(use.name, [field, *names])
                for field, names in empty.items()
                if could_be_field(
                    use.name, use.examples, beside[name], field, names, values_of(field, names)
                )
            }
            inputs = [
                other.name
                for (key, source), other in read_by_steps.items()
                if source == use.source_index and key not in seen and key not in beside[name]
                if could_be_column(use.name, use.examples, other.name, other.examples)
            ]
            if suspects or inputs:
                yield _drift_error(use, suspects, inputs, study).fixed_by(use.ignoring)
            else:
                unread[name].append(use)
    yield from _unread_names(list(unread.values()))
    yield from _unused_tables(uses, study)
    yield from _unseen_rejections(uses, study)


def _drift_error(
    use: NameUse, suspects: dict[str, float], inputs: Sequence[str], study: Study
) -> Finding:
    """`suspects` are the fields that the name may stand for, each with its likeness to the name.

    Failing those, it may stand for one of the `inputs` that shaping reads.
    """
    seen = use.model_dump(include={"version", "tables"}) | {"example": use.examples[0]}
    if not suspects:
        error = Finding.error("drift.input", use.place, value=use.name, inputs=inputs, **seen)
        for name in inputs:
            both = ", ".join('"' + each.replace('"', '""') + '"' for each in (name, use.name))
            key = ("sources", use.source_index, "computed", name)
            error = error.fixed_by(Edit("set", key, f"coalesce({both})"))
        return error
    ranked = sorted(suspects, key=suspects.__getitem__, reverse=True)
    seen |= {"fields": list(suspects), "likely": ranked[0] if suspects[ranked[0]] >= 0.5 else None}
    error = Finding.error("drift.field", use.place, value=use.name, **seen)
    for field in ranked:
        error = error.fixed_by(Edit("add", _names_key(field, use.version, study), use.name))
    return error


def _names_key(field: str, version: str | None, study: Study) -> Key:
    """The key that lists a field's names in a form version."""
    for key, fields in study.versions.items():
        if fold(key) == fold(version or "") and field in fields:
            return ("versions", key, field)
    return ("fields", field)


def _unread_names(by_name: Sequence[list[NameUse]]) -> Iterator[Finding]:
    """A warning for each name, or one for all if they are many."""
    are_many = len(by_name) > _MOST_NAMES_REPORTED
    code = "drift.unread_names" if are_many else "drift.unread_name"
    for group in [by_name] if are_many else [[uses] for uses in by_name]:
        warning = Finding.warning(code, group[0][0].place, names=[uses[0].name for uses in group])
        yield warning.fixed_by(*dict.fromkeys(use.ignoring for uses in group for use in uses))


def _unused_tables(uses: Sequence[NameUse], study: Study) -> Iterator[Finding]:
    versions = {fold(use.version) for use in uses if use.version}
    for version in study.versions:
        if fold(version) not in versions:
            place = Place(key=("versions", version))
            yield Finding.warning("drift.unused_version", place, value=version)
    for field in study.values:
        if field not in study.mapped_fields:
            warning = Finding.warning(
                "drift.unused_codes", Place(key=("values", field)), field=field
            )
            yield warning.fixed_by(Edit("set", ("fields", field))).fixed_by(
                Edit("remove", ("values", field))
            )


def _unseen_rejections(uses: Sequence[NameUse], study: Study) -> Iterator[Finding]:
    """A long source has no header to show that the rejections were exported at all."""
    wanted = [field for field in REJECTION_FIELDS if field in study.mapped_fields]
    for index, source in enumerate(study.sources):
        own = [use for use in uses if use.source_index == index and source.layout == "long"]
        given = (field for use in own for field in _fields_of(use, study))
        if own and set(wanted).isdisjoint(given) and all(use.role != "shaping" for use in own):
            yield Finding.warning(
                "drift.no_rejections", Place.in_table(own[0].source), fields=wanted
            )


def field_names(uses: Sequence[NameUse], study: Study) -> tuple[FieldName, ...]:
    """The names in each form version, and the field that each gives."""
    groups: dict[tuple[str, str], list[NameUse]] = defaultdict(list)
    for use in uses:
        groups[use.table if use.version is None else use.version, fold(use.name)].append(use)
    return tuple(
        FieldName(
            version=label,
            name=group[0].name,
            field=next(_fields_of(group[0], study), None),
            values=sum(use.values for use in group),
        )
        for (label, _), group in groups.items()
    )


def _fields_of(use: NameUse, study: Study) -> Iterator[str]:
    return (f for f, names in study.names_in(use.version).items() if fold(use.name) in names)
