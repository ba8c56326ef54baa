"""Takes stock of a folder of exports, or of a database: its sources, and what is left out."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...schemas.fields import fold
from ...schemas.findings import Edit, Finding, InputError, Place
from ...schemas.study.read_options import ReadOptions
from ..files import NoTableError, TextTable, find_files, other_files
from .classification import classify
from .derived_columns import Records
from .layout_groups import LayoutGroup, TableRef, read_into_groups
from .profiling import Column

_DATABASES = (".db", ".sqlite", ".sqlite3")
_MAX_FILES_NAMED = 5


@dataclass(frozen=True)
class DraftSource:
    """A `[[sources]]` table: the keys that say where it is, its records, and its files."""

    location: dict[str, str]
    records: list[Records]
    paths: frozenset[Path] = frozenset()

    @property
    def computed(self) -> dict[str, tuple[str, str]]:
        return {name: each for r in self.records for name, each in r.computed.items()}

    def has(self, column: Column) -> bool:
        return any(column.key in each.group.profile.columns for each in self.records)


@dataclass
class Inventory:
    """What each table is for, and a finding on all that is left out.

    Paths are given from `study_folder`. `errors` has the files that could not be read.
    """

    groups: Sequence[LayoutGroup]
    study_folder: Path = Path()
    options: ReadOptions = field(default_factory=ReadOptions)
    errors: Mapping[Path, InputError] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for group in self.groups:
            group.flush()
        self.tables = classify(self.groups)
        self.sources = list(self._sources())
        self.findings = [*self._tables_left_out(), *self._unreadable_files()]

    def location_of(self, group: LayoutGroup) -> dict[str, str]:
        """The keys that say where a group is, for one that holds no records."""
        first, paths = group.tables[0], group.paths
        if first.path is None:
            return dict(group.database_keys)
        path = next(self._patterns(paths, ()))[0] if len(paths) > 1 else first.path
        shares_file = any(paths & other.paths for other in self.groups if other is not group)
        return self._location(path, first.member if shares_file else None)

    def _location(self, path: Path, sheet: str | None = None) -> dict[str, str]:
        return {"path": _relative(path, self.study_folder)} | ({"sheet": sheet} if sheet else {})

    def _sources(self) -> Iterator[DraftSource]:
        """As few as can be, and open to next month's export."""
        by_shaping: dict[str, list[Records]] = defaultdict(list)
        for records in self.tables.records:
            by_shaping[_shaping_key(records)].append(records)
        # The run itself passes over the lookups and the rulings. A file that could not be read
        # stays in its source, so that it stops the run.
        empty = (group for group in self.groups if group.sample.is_empty())
        harmless = {*self.errors}.union(*(g.paths for g in (*self.tables.supporting, *empty)))
        left_out = set().union(*(group.paths for group in self.tables.left_out))
        for alike in by_shaping.values():
            own = [records.group for records in alike]
            if own[0].database_keys:
                yield DraftSource(own[0].database_keys, alike)
                continue
            paths = set().union(*(group.paths for group in own))
            # A source for each of many files would not be read, and would miss tomorrow's file.
            tolerated = harmless | left_out if len(paths) > _MAX_FILES_NAMED else harmless
            for pattern, files in self._patterns(paths, tolerated, are_forms=own[0].is_form):
                for sheet in self._sheets(files, own):
                    inside = [r for r in alike if _tables_in(r.group, files, sheet)]
                    yield DraftSource(self._location(pattern, sheet), inside, files)

    def _patterns(
        self, paths: set[Path], tolerated: Collection[Path], *, are_forms: bool = False
    ) -> Iterator[tuple[Path, frozenset[Path]]]:
        """Folders or globs, with their files, that cover `paths` and only tolerated others."""
        study_folder = self.study_folder.resolve()

        def only_ours(folder: Path, pattern: str) -> frozenset[Path]:
            matched = frozenset(find_files(folder, pattern))
            return frozenset() if matched.difference(paths, tolerated) else matched

        def holds_only_forms(folder: Path) -> bool:
            is_apart = not study_folder.is_relative_to(folder.resolve())
            return are_forms and is_apart and bool(only_ours(folder, "."))

        top = Path(os.path.commonpath([path.parent for path in paths]))
        if holds_only_forms(top):
            # Next year's forms will have a folder of their own, beside this year's.
            while top.name[-1:].isdigit() and holds_only_forms(top.parent):
                top = top.parent
            yield top, only_ours(top, ".")
            return
        by_folder: dict[tuple[Path, str], list[Path]] = defaultdict(list)
        for path in sorted(paths):
            by_folder[path.parent, path.suffix.lower()].append(path)
        for (folder, suffix), files in by_folder.items():
            start = re.split(r"[-_ ]*[\d\[*?]", files[0].stem)[0]
            is_alone = len(files) == 1 and folder.resolve() == study_folder
            for pattern in dict.fromkeys([f"*{suffix}", f"{start}*{suffix}"]):
                matched = only_ours(folder, pattern)
                # One file beside the study is named outright.
                is_needless = is_alone and len(matched.difference(tolerated)) == len(matched) == 1
                if matched.issuperset(files) and not is_needless:
                    yield folder / pattern, matched
                    break
            else:
                yield from ((path, frozenset([path])) for path in files)

    def _sheets(self, files: Collection[Path], own: Sequence[LayoutGroup]) -> list[str | None]:
        """The sheets to name, if the reader could take another sheet of these files for records."""
        keys = {fold(name) for group in own for name in group.sample.columns}
        tables = [table for group in own for table in _tables_in(group, files)]
        alike = (g for g in self.groups if g not in own and len(keys & {*g.profile.columns}) >= 2)
        if own[0].is_form or not any(g.paths & {t.path for t in tables} for g in alike):
            return [None]
        return list(dict.fromkeys(table.member for table in tables))

    def _tables_left_out(self) -> Iterator[Finding]:
        """One that may hold rejections is a question, and so stops the run."""
        in_records = (records.group.paths for records in self.tables.records)
        among_records = (
            set().union(*(source.paths for source in self.sources)).difference(*in_records)
        )
        for group, reason in self.tables.left_out.items():
            place, tables = group.tables[0].place, list(map(str, group.tables))
            left_out = Finding.warning("draft.left_out", place, tables=tables, reason=reason)
            if group.sample.height and group.tables[0].path in among_records:
                yield Finding.question("draft.among_records", place, tables=tables, reason=reason)
            elif group.has_results and group.identifies_rows and reason.code != "draft.summary":
                question = Finding.question("draft.results_left_out", place, left_out=left_out)
                yield question.fixed_by(Edit("add", ("sources",), self.location_of(group)))
            else:
                yield left_out

    def _unreadable_files(self) -> Iterator[Finding]:
        """One finding for all the files that have the same error, in the same source or in none."""
        alike: dict[tuple[int | None, str, bool], list[Path]] = defaultdict(list)
        for path, error in self.errors.items():
            index = next((i for i, each in enumerate(self.sources) if path in each.paths), None)
            alike[index, error.findings[0].code, isinstance(error, NoTableError)].append(path)
        for (index, _, holds_no_table), paths in alike.items():
            first, *rest = (self.errors[path].findings[0] for path in paths)
            values = {"error": first, "others": [each.place.table for each in rest]}
            finding = Finding.warning(
                "draft.unreadable", first.place, **values, is_in_source=index is not None
            )
            if index is not None:
                yield replace(finding, fixes=first.fixes).within(("sources", index))
            elif holds_no_table:
                yield finding
            else:
                additions = (Edit("add", ("sources",), self._location(path)) for path in paths)
                yield replace(finding, severity="question").fixed_by(*additions)


def scan_folder(
    folder: Path, options: ReadOptions, *, study_folder: Path, outputs: Collection[str]
) -> Inventory:
    """The tables in `folder`, or one file. `outputs` are the names of all that a run writes."""
    by_columns: dict[object, LayoutGroup] = {}
    errors, files_with_note = {}, defaultdict(list)
    for path in (path for path in find_files(folder, ".") if not _is_output(path, outputs)):
        name = _relative(path, study_folder)
        try:
            for note in read_into_groups(by_columns, path, name, options):
                files_with_note[note].append(name)
        except InputError as error:
            errors[path] = error
    groups = [group for group in by_columns.values() if group.tables]
    others = [p for p in other_files(folder) if p.suffix != ".toml" and not _is_output(p, outputs)]
    if not groups and (databases := [p for p in others if p.suffix in _DATABASES]):
        place = Place(str(databases[0]))
        raise InputError.of("draft.database_file", place, path=databases[0].as_posix())
    found = _require_records(Inventory(groups, study_folder, options, errors), str(folder))
    found.findings += (
        Finding.warning("draft.passed_over", Place(files[0]), files=files, note=note)
        for note, files in files_with_note.items()
        if note.code == "files.sheet_passed_over"
    )
    if names := [_relative(path, study_folder) for path in others]:
        place, reason = Place(names[0]), Finding.warning("draft.not_a_table")
        found.findings.append(Finding.warning("draft.left_out", place, tables=names, reason=reason))
    return found


def scan_database(tables: Iterable[tuple[dict[str, str], TextTable]]) -> Inventory:
    """These tables, each with the keys of the study file that read it."""
    groups = []
    for keys, table in tables:
        groups.append(LayoutGroup(database_keys=keys))
        groups[-1].add(TableRef(keys.get("table", "the query")), table)
    return _require_records(Inventory(groups), "The database")


def _require_records(inventory: Inventory, name: str) -> Inventory:
    if not inventory.sources:
        errors = [each for error in inventory.errors.values() for each in error.findings]
        raise InputError(*errors or [Finding.error("draft.no_records", Place(name))])
    return inventory


def _shaping_key(records: Records) -> str:
    """Groups can share a source only if this is the same."""
    group, layout = records.group, records.group.layout
    reading = (group.database_keys, group.is_form, group.has_header)
    grid = layout.grid and [*layout.intended_fields]
    joins = [(join.left, id(join.lookup)) for join in records.joins]
    return repr((reading, layout.long_columns, grid, joins, records.reject))


def _tables_in(
    group: LayoutGroup, files: Collection[Path], sheet: str | None = None
) -> list[TableRef]:
    return [each for each in group.tables if each.path in files and sheet in (None, each.member)]


def _relative(path: Path, start: Path) -> str:
    """A path as the study file writes it."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _is_output(path: Path, outputs: Collection[str]) -> bool:
    """What an earlier run wrote would count each record twice."""
    named_so = (part for part in (path, *path.parents) if part.name in outputs)
    return any((part.parent / "report.html").exists() for part in named_so)
