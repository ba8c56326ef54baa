"""Detects drift: a source column was renamed, and the study file does not know the new name.

Each batch records which column names have values. An unknown name is drift if, in the same form
version, a field that it could stand for has no values.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import Literal

import polars as pl

from ...schemas.fields import (
    CANONICAL_FIELDS,
    CODES,
    COUNT_FIELDS,
    DATE_FIELDS,
    LIST_FIELDS,
    NUMBER_FIELDS,
    REJECTION_FIELDS,
    TEXT_FIELDS,
    fold,
)
from ...schemas.findings import Edit, Finding, Place
from ...schemas.manifest import Stored
from ...schemas.study.sources import OVERRIDING_COLUMNS
from ...schemas.study.study_file import Study
from ...schemas.tally import FieldName
from ..expressions import sql_name
from ..files.table import text_pattern
from ..shaping.source_names import SourceNames
from ..text_batch import TextBatch, TextColumn

_EXAMPLES = 5
_ROWS_COMPARED = 200
# If a batch has more files than this, files with values in the same columns are reported together.
_MAX_FILES_REPORTED = 50
_MAX_NAMES_REPORTED = 3
_LIKELY_SIMILARITY = 0.5
_NEAR = 0.6
_SUGGESTS_FLAWS = re.compile(r"rej|fail|crack|flaw|defect|indic|flag|find|nonconf|\bncr?s?\b")
_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d(?:[eE][-+]?\d+)?")
_COUNT = re.compile(r"\d+(?:[,. ]\d{3})*(?:[.,]0*)?")
_DATE = re.compile(
    r"\d{1,4}[-./ ]+\w{1,9}[-./, ]+\d{2,4}(?:\W.*|T.*)?|[^\W\d]{3,}\W+\d\d?\W+\d{4}.*"
)


class NameUse(Stored):
    """The count and examples of the values under one column name, in one `table` and form version.

    One entry may cover several `tables`. `place` is that of the first value, which may be in a
    lookup.
    """

    name: str
    version: str | None
    table: str
    tables: int
    source: int
    place: Place
    values: int
    examples: tuple[str, ...]
    # Why the study knows the name, if no field maps it.
    role: Literal["ignored", "shaping"] | None
    # For an unknown name, the known names that have other values in the same records.
    beside: tuple[str, ...]
    # The fields that shaping gives there, which therefore need no name.
    given: tuple[str, ...]

    def error(self, code: str, **values: object) -> Finding:
        seen = {"version": self.version, "tables": self.tables, "example": self.examples[0]}
        return Finding.error(code, self.place, value=self.name, **seen, **values)

    @property
    def ignoring(self) -> Edit:
        return Edit("add", ("sources", self.source, "ignore"), self.name)


def find_name_uses(batch: TextBatch, version: pl.Series, names: SourceNames) -> list[NameUse]:
    """Which names hold values in one batch."""
    own = (each for each in batch.columns if each.name not in OVERRIDING_COLUMNS.values())
    columns = {str(number): column for number, column in enumerate(own)}
    filled = batch.places.select(table="source", version=version).with_row_index("row")
    filled = filled.with_columns(**{i: column.text.is_not_null() for i, column in columns.items()})
    firsts = {f"first {i}": pl.col("row").filter(pl.col(i)).first() for i in columns}
    totals = filled.group_by("version", "table", maintain_order=True).agg(
        pl.sum(*columns), tables=1, **firsts
    )
    if totals.height > _MAX_FILES_REPORTED:
        pattern = {f"has {i}": pl.col(i) > 0 for i in columns}
        totals = totals.group_by("version", maintain_order=True, **pattern).agg(
            pl.first("table", *firsts), pl.sum("tables", *columns)
        )
    beside = {i: _names_beside(column, batch, names) for i, column in columns.items()}
    return [
        NameUse(
            name=column.name,
            version=total["version"],
            table=total["table"],
            tables=total["tables"],
            source=names.index,
            place=column.place(row),
            values=total[i],
            examples=_examples(column.text.slice(row, _ROWS_COMPARED).drop_nulls().head(total[i])),
            role=_role(fold(column.name), names),
            beside=beside[i],
            given=tuple(batch.given),
        )
        for total in totals.iter_rows(named=True)
        for i, column in columns.items()
        if (row := total[f"first {i}"]) is not None
    ]


def _examples(texts: pl.Series) -> tuple[str, ...]:
    return tuple(text[:80] for text in dict.fromkeys(texts))[:_EXAMPLES]


def _role(name: str, names: SourceNames) -> Literal["ignored", "shaping"] | None:
    is_other = name in names.known and name not in names.mapped and name not in names.ignored
    if is_other or name in names.consumed:
        return "shaping"
    return "ignored" if name in names.ignored else None


def _names_beside(unknown: TextColumn, batch: TextBatch, names: SourceNames) -> tuple[str, ...]:
    """The known columns that have other values in the same records, so `unknown` is no rename."""
    if fold(unknown.name) in names.known:
        return ()
    has_value, beside = unknown.text.is_not_null(), []
    for column in batch.columns:
        if fold(column.name) in names.mapped or fold(column.name) in names.consumed:
            rows = (has_value & column.text.is_not_null()).arg_true().head(_ROWS_COMPARED)
            if (unknown.text[rows] != column.text[rows]).sum() > len(rows) / 2:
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
    read_by_shaping = {(fold(e.name), e.source): e for e in uses if e.role == "shaping"}

    def values_of(field: str, names: set[str]) -> set[str]:
        return set(study.known_codes(field)).union(*(examples[name] for name in names))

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
                field: similarity(use.name, [field, *names])
                for field, names in empty.items()
                if could_be_field(
                    use.name, use.examples, beside[name], field, names, values_of(field, names)
                )
            }
            inputs = [
                other.name
                for (key, source), other in read_by_shaping.items()
                if source == use.source and key not in seen and key not in beside[name]
                if could_be_column(use.name, use.examples, other.name, other.examples)
            ]
            if suspects:
                yield _renamed_field(use, suspects, study)
            elif inputs:
                yield _renamed_input(use, inputs, study)
            else:
                unread[name].append(use)
    yield from _unread_names(list(unread.values()))
    yield from _unused_entries(uses, study)


def _renamed_field(use: NameUse, suspects: dict[str, float], study: Study) -> Finding:
    """The error for a renamed field.

    `suspects` maps each candidate field to its name similarity.
    """
    ranked = sorted(suspects, key=suspects.__getitem__, reverse=True)
    likely = ranked[0] if suspects[ranked[0]] >= _LIKELY_SIMILARITY else None
    error = use.error("drift.field", fields=list(suspects), likely=likely)
    additions = (Edit("add", study.key_of(field, use.version), use.name) for field in ranked)
    return error.fixed_by_any([*additions, use.ignoring])


def _renamed_input(use: NameUse, inputs: Sequence[str], study: Study) -> Finding:
    """The error for a renamed input of a formula or lookup. `inputs` are its possible old names."""
    error, source = use.error("drift.input", inputs=inputs), study.sources[use.source]
    # A computed column can feed only the formulas after it, and no lookup.
    out_of_reach = [*source.computed, *(name for lookup in source.lookups for name in lookup.on)]
    if fold(inputs[0]) in map(fold, out_of_reach):
        return error
    both = f"coalesce({sql_name(inputs[0])}, {sql_name(use.name)})"
    computed = {inputs[0]: both, **source.computed}
    error = error.fixed_by(Edit("set", ("sources", use.source, "computed"), computed))
    return error.fixed_by(use.ignoring)


def _unread_names(by_name: Sequence[list[NameUse]]) -> Iterator[Finding]:
    """A warning for each name, or one for all if they are many."""
    are_many = len(by_name) > _MAX_NAMES_REPORTED
    code = "drift.unread_names" if are_many else "drift.unread_name"
    for group in [by_name] if are_many else [[uses] for uses in by_name]:
        warning = Finding.warning(code, group[0][0].place, names=[uses[0].name for uses in group])
        yield warning.fixed_by(*dict.fromkeys(use.ignoring for uses in group for use in uses))


def _unused_entries(uses: Sequence[NameUse], study: Study) -> Iterator[Finding]:
    """The versions, codes and fields of the study that match nothing in the records."""
    versions = {fold(use.version) for use in uses if use.version}
    for key in (("versions", each) for each in study.versions if fold(each) not in versions):
        yield Finding.warning("drift.unused_version", Place(key=key), value=key[1])
    for key in (("values", each) for each in study.values if each not in study.mapped_fields):
        warning = Finding.warning("drift.unused_codes", Place(key=key), field=key[1])
        yield warning.fixed_by(Edit("set", ("fields", key[1]))).fixed_by(Edit("remove", key))
    # A long source has no header to show that the rejections were exported at all.
    wanted = [field for field in REJECTION_FIELDS if field in study.mapped_fields]
    for index, source in enumerate(study.sources):
        own = [use for use in uses if use.source == index and source.layout == "long"]
        given = (field for use in own for field in _fields_of(use, study))
        if own and set(wanted).isdisjoint(given) and all(use.role != "shaping" for use in own):
            yield Finding.warning("drift.no_rejections", own[0].place, fields=wanted)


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


def similarity(name: str, others: Iterable[str]) -> float:
    """From 0 to 1, how nearly the name is spelled like one of the others."""
    spellings = (fold(other.replace("_", " ")) for other in others)
    return max(SequenceMatcher(None, fold(name.replace("_", " ")), s).ratio() for s in spellings)


def could_be_field(
    name: str,
    examples: Sequence[str],
    beside: Collection[str],
    field: str,
    its_names: Collection[str],
    its_values: Collection[str],
) -> bool:
    """Whether the unknown column `name`, given its `examples`, could be a new name for `field`.

    `beside` holds the columns that have different values in the same records. `its_values` are the
    field's codes, or some of the values that it has elsewhere.
    """
    if field.startswith("post_hone"):  # A reinspection that is not read clears nothing.
        return False
    is_near = similarity(name, [field, *its_names]) >= _NEAR
    if field in REJECTION_FIELDS and (is_near or _SUGGESTS_FLAWS.search(fold(name))):
        return not all(map(_DATE.fullmatch, examples))
    if any(each in beside for each in its_names):
        return False
    if is_near:
        return True
    if field in ("status", "stage"):
        return not set(map(fold, examples)).isdisjoint(map(fold, its_values))
    if its_values and (field in TEXT_FIELDS or field not in CANONICAL_FIELDS):
        return not set(map(_pattern, examples)).isdisjoint(map(_pattern, its_values))
    return any(_fits(text, field) for text in examples)


def _pattern(text: str) -> str:
    """The pattern of letters and digits in a text: "ET-01" and "b 7" both give "a9"."""
    return text_pattern(re.sub(r"[\W_]", "", text))


def could_be_column(
    name: str, examples: Sequence[str], other: str, its_examples: Sequence[str]
) -> bool:
    """Whether `name` could be a new name for `other`, a column that a formula or lookup reads."""
    shared_kinds = set(map(_kind, examples)).intersection(map(_kind, its_examples))
    return bool(shared_kinds) or similarity(name, [other]) >= _NEAR


def _fits(text: str, field: str) -> bool:
    kind = _kind(text)
    if field in DATE_FIELDS:
        return len(text) >= 5 and sum(map(str.isdecimal, text)) >= 3
    if field in COUNT_FIELDS:
        return _COUNT.fullmatch(text) is not None
    if field in NUMBER_FIELDS:
        return kind == "number"
    if field in LIST_FIELDS:
        return kind in ("number", "word") or (kind == "prose" and any(map(str.isdigit, text)))
    return kind in ("number", "word") or (kind == "prose" and field not in CODES)


def _kind(text: str) -> str:
    if _DATE.fullmatch(text):
        return "date"
    if _NUMBER.fullmatch(text):
        return "number"
    return "word" if all(len(piece.split()) <= 2 for piece in re.split("[,;]", text)) else "prose"
