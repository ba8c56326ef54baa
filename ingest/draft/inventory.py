"""Scans a folder or database, and decides which `[[sources]]` a draft has and what they skip."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ...schemas.findings import Edit, Finding, InputError, Place
from ...schemas.study.read_options import ReadOptions
from ..files import SkipList, TextTable, classify_files
from .classification import classify
from .derived_columns import Records
from .layout_groups import LayoutGroup, TableRef, read_into_groups
from .profiling import Column
from .sqlite_file import read_sqlite_file

_MAX_FILES_NAMED = 5


@dataclass(frozen=True)
class DraftSource:
    """One drafted `[[sources]]` entry: the keys that locate it, its records, and what it skips."""

    location: dict[str, str]
    records: list[Records]
    skip: list[str] = field(default_factory=list)

    @property
    def computed(self) -> dict[str, tuple[str, str]]:
        return {name: each for r in self.records for name, each in r.computed.items()}

    def has(self, column: Column) -> bool:
        return any(column.key in each.group.profile.columns for each in self.records)


@dataclass
class Inventory:
    """The role of each table under `root`, and a finding for each table that is left out.

    Paths are relative to `study_folder`. `errors` has the files that could not be read.
    """

    groups: Sequence[LayoutGroup]
    root: Path = Path()
    study_folder: Path = Path()
    options: ReadOptions = field(default_factory=ReadOptions)
    errors: Mapping[str, Finding] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for group in self.groups:
            group.flush()
        self.tables = classify(self.groups)
        self.sources = self._sources()
        self.findings = list(self._left_out())

    def location_of(self, group: LayoutGroup, table: TableRef | None = None) -> dict[str, str]:
        """The study keys that locate a non-record group, such as a lookup, or one of its tables."""
        if group.database_keys:
            return dict(group.database_keys)
        tables = [table] if table else group.tables
        first, names = tables[0], {each.name for each in tables}
        series = SkipList([_series(first.name)])
        matched = {t.name for g in self.groups for t in g.tables if series.names("", t.name)}
        # The run takes no records from a lookup's files, so the pattern must match no others.
        path = _series(first.name) if len(names) > 1 and matched <= names else first.name
        beside = [t for g in self.groups for t in g.tables if t.name in names and t not in tables]
        return {"path": path} | ({"sheet": first.member} if beside else {})

    def _sources(self) -> list[DraftSource]:
        """Make one source for each distinct way of shaping records.

        One file source covers the whole folder, so that a run accounts for every file in it, and
        finds files that are added later.
        """
        by_shaping: dict[str, list[Records]] = defaultdict(list)
        for records in self.tables.records:
            by_shaping[_shaping_key(records)].append(records)
        sources = [DraftSource(dict(a[0].group.database_keys), a) for a in by_shaping.values()]
        in_files = [source for source in sources if not source.location]
        folders = [self._narrowest(_tables_of(source)) for source in in_files]
        if in_files and len({t.name for g in self.groups for t in g.tables} | {*self.errors}) > 1:
            widest = min(folders, key=lambda path: len(path.parts))
            folders[folders.index(widest)] = self.root
        elif in_files and self.root != self.study_folder:
            folders[0] = self.root
        for source, folder in zip(in_files, folders, strict=True):
            source.location["path"] = _relative(folder, self.study_folder)
        for source, folder in zip(in_files, folders, strict=True):
            others = [each for each in in_files if each is not source]
            unwanted = [t for each in others for t in _tables_of(each)]
            unwanted += [t for group in self.tables.left_out for t in group.tables]
            inside = [t for t in unwanted if t.path and t.path.is_relative_to(folder)]
            paths = [each.location["path"] for each in others]
            source.skip.extend(self._patterns(inside, _tables_of(source), paths))
        return sources

    def _narrowest(self, tables: Sequence[TableRef]) -> Path:
        """The one file with these tables, or else their folder."""
        found = Path(os.path.commonpath([table.path for table in tables if table.path]))
        # Next year's files will have a folder of their own, beside this year's.
        while (
            found.is_dir() and found.name[-1:].isdigit() and self.root not in (found, found.parent)
        ):
            found = found.parent
        return found

    def _patterns(
        self, unwanted: Sequence[TableRef], own: Sequence[TableRef], sources: Collection[str]
    ) -> Iterator[str]:
        """A source's `skip` patterns: the paths of other `sources`, or else narrow patterns."""
        wanted = [*own, *(t for g in self.tables.supporting for t in g.tables)]
        wanted += map(TableRef, self.errors)

        @cache
        def matched(pattern: str) -> set[TableRef]:
            skip = SkipList([pattern])
            found = {t for t in (*wanted, *unwanted) if skip.names("", f"{t.name}/{t.member}")}
            return found if found.isdisjoint(own if pattern in sources else wanted) else set()

        left = set(unwanted)
        for table in unwanted:
            if table in left:
                series = [p for p in (_series(table.name), table.member) if p]
                series = [p for p in series if len(matched(p)) > _MAX_FILES_NAMED]
                exact = (*sources, *series, str(table))
                # With no pattern that spares the records, the run reads the table, or stops at it.
                if pattern := next((each for each in exact if table in matched(each)), None):
                    yield pattern
                    left -= matched(pattern)

    def _left_out(self) -> Iterator[Finding]:
        """A finding for each table left out.

        One that may hold inspections stops the run as a question.
        """
        for group, reason in self.tables.left_out.items():
            place, tables = group.tables[0].place, list(map(str, group.tables))
            left_out = Finding.warning("draft.left_out", place, tables=tables, reason=reason)
            if reason.severity == "question":
                question = Finding.question("draft.results_left_out", place, left_out=left_out)
                yield question.fixed_by(Edit("add", ("sources",), self.location_of(group)))
            else:
                yield left_out
        # Otherwise they are in a source's folder, and the run accounts for them.
        if all("table" in each.location or "query" in each.location for each in self.sources):
            for name, error in self.errors.items():
                make = Finding.warning if self.is_document(name) else Finding.question
                yield make("draft.unreadable", error.place, error=error)

    def is_document(self, name: str | None) -> bool:
        """Whether the file is a PDF, an image or the like, which is seldom the only record."""
        error = self.errors.get(name or "")
        return error is not None and error.values.get("kind") in ("pdf", "image", "office")


def scan_folder(
    folder: Path, options: ReadOptions, *, study_folder: Path, outputs: Collection[str]
) -> Inventory:
    """Read and classify the tables in a folder or file.

    `outputs` names the files that runs write.
    """

    def is_output(path: Path) -> bool:
        return path.name in outputs and (path.parent / "report.html").exists()

    by_columns: dict[object, LayoutGroup] = {}
    in_databases, errors = [], {}
    kinds = classify_files(folder, is_output)
    for path in (path for path in kinds if kinds[path] != "copy"):
        name = _relative(path, study_folder)
        try:
            if kinds[path] == "sqlite":
                in_databases += read_sqlite_file(path, name, study_folder)
            else:
                read_into_groups(by_columns, path, name, options)
        except InputError as error:
            errors[name] = error.findings[0]
    groups = [group for group in (*by_columns.values(), *in_databases) if group.tables]
    return _require_records(Inventory(groups, folder, study_folder, options, errors), str(folder))


def scan_database(tables: Iterable[tuple[dict[str, str], TextTable]]) -> Inventory:
    """Classify database tables, each of which is given with the study keys that read it."""
    groups = []
    for keys, table in tables:
        groups.append(LayoutGroup(database_keys=keys))
        groups[-1].add(TableRef(keys.get("table", "the query")), table)
    return _require_records(Inventory(groups), "The database")


def _require_records(inventory: Inventory, name: str) -> Inventory:
    if not inventory.sources:
        errors = [e for file, e in inventory.errors.items() if not inventory.is_document(file)]
        raise InputError(*errors or [Finding.error("draft.no_records", Place(name))])
    return inventory


def _shaping_key(records: Records) -> str:
    """A key that describes how a group is shaped.

    Only groups with equal keys can share a source.
    """
    group, layout = records.group, records.group.layout
    reading = (group.database_keys, group.is_form, group.has_header)
    grid = layout.grid and [*layout.intended_fields]
    joins = [(join.on, id(join.lookup)) for join in records.joins]
    return repr((reading, layout.long_columns, grid, joins, records.reject))


def _tables_of(source: DraftSource) -> list[TableRef]:
    return [table for records in source.records for table in records.group.tables]


def _series(name: str) -> str:
    """A glob for the files whose names differ from this one only in their numbers."""
    folder, slash, file = name.rpartition("/")
    return folder + slash + re.sub(r"\d(?:.*\d)?(?=.*\.)|[\[\]]", "*", file)


def _relative(path: Path, start: Path) -> str:
    """A path as the study file writes it."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()
