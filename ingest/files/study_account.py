"""Decides which unread files and sheets to report, across all of a study's sources.

Each file is first checked by itself. `settle_account` then combines the results, since a file that
one source leaves unread may be read by another part of the study.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Literal

from ...schemas.fields import fold
from ...schemas.findings import Finding, InputError, Key, Place
from ...schemas.manifest import StoredInput
from ...schemas.reading import MemberAccount
from ...schemas.study.sources import Lookup
from ...schemas.study.study_file import StudyFile, TicketLog
from ...schemas.toml_text import read_toml_text
from .find import find_files, first_bytes, is_sqlite, list_files
from .formats.json_records import OTHER_VALUES
from .input_file import skip_edit
from .members import is_document
from .read import UNREAD_FILE

# Only "cells" files go to `read_tables`, which may still find no table in them. A "copy" is hidden
# or a backup, and a "document" is a PDF, an image or the like.
FileKind = Literal["cells", "sqlite", "document", "copy"]

# More than this many concerns of one kind in a source are merged into one.
_MAX_CONCERNS_APART = 3
_SETTING = re.compile(rb'(?m)^\s*(?:\[\[?[\w."]+\]\]?\s*(?:#|$)|\w+\s*=\s*\S)')
_A_NOTE = re.compile(r"(?i)(?:read.?me|notes?|about|info|cover|title|legend|template|blank)[^/]*$")
_LINKED_FILE = re.compile(r"""\b(?:path|blanks_file|spectrum)\s*=\s*["']([^"'\n]+)""")


def classify_files(folder: Path, is_output: Callable[[Path], bool]) -> dict[Path, FileKind]:
    """The kind of each file under `folder` that a source would account for, by its first bytes."""
    kinds: dict[Path, FileKind] = {}
    for path, origin in list_files(folder, ".", is_output).files.items():
        if origin in ("hidden", "backup"):
            kinds[path] = "copy"
        elif not (is_output(path) or is_settings_file(path)):
            kinds[path] = (
                "sqlite" if is_sqlite(path) else "document" if is_document(path) else "cells"
            )
    return kinds


def is_settings_file(path: Path) -> bool:
    """Whether this is a study file, a draft of one, a POD study or a crack growth case."""
    start = first_bytes(path, 2**16) if path.suffix.lower() == ".toml" else b""
    return _SETTING.search(start.replace(b"\0", b"")) is not None


def other_tables(
    study_file: StudyFile, index: int, lookup: int | None
) -> dict[Path, frozenset[str] | None]:
    """The files and sheets that other parts of the study read. None means the whole file."""
    study, root = study_file.study, study_file.path.parent
    own = study.sources[index] if lookup is None else study.sources[index].lookups[lookup]
    lookups = [each for source in study.sources for each in source.lookups]
    found: list[tuple[Path, str | None]] = []
    if lookup is None:
        named = [(e.path, e.sheet) for e in lookups]
        named += [(e.path, None) for e in study.sources if e.is_database]
        found += [(path, sheet) for name, sheet in named if name for path in find_files(root, name)]
        logs: list[TicketLog | Lookup] = [
            *study.rulings,
            *(e for log in study.rulings for e in log.lookups),
        ]
        found += [(study_file.locate(each.path), each.sheet) for each in logs if each.path]
        found += [(path, None) for path in _linked_files(study_file)]
    if own.sheet:  # The sheets of other sources then need no look.
        steps = set(fold(own.sheet).split("/"))
        others = [e for e in study.sources if e.path and e.sheet]
        apart = [e for e in others if steps.isdisjoint(fold(str(e.sheet)).split("/"))]
        found += [(path, e.sheet) for e in apart for path in find_files(root, str(e.path))]
    sheets: dict[Path, set[str | None]] = {}
    for path, sheet in found:
        sheets.setdefault(path.resolve(), set()).add(sheet)
    return {p: None if None in its else frozenset(filter(None, its)) for p, its in sheets.items()}


def _linked_files(study_file: StudyFile) -> Iterator[Path]:
    """The rulings file, and the data files of the POD study and of the crack growth case."""
    study = study_file.study
    if study.settings.adjudications:
        yield study_file.locate(study.settings.adjudications)
    links = [study.pod.study if study.pod else "", study.fracture.case if study.fracture else ""]
    for link in filter(None, links):
        path = study_file.locate(link)
        with suppress(InputError):  # The step that reads it says what is wrong.
            names = _LINKED_FILE.findall(read_toml_text(path))
            yield from (path.parent / re.sub(r"\\+", "/", name) for name in names)


def settle_account(inputs: Sequence[StoredInput]) -> tuple[list[StoredInput], list[Finding]]:
    """The inputs with their final account, and the errors for rejections that nothing reads."""
    read = {(each.name, table.member) for each in inputs for table in each.tables}
    names = {name for name, _ in read}
    groups: dict[tuple[int, int | None], list[StoredInput]] = defaultdict(list)
    seen: set[tuple[str, str]] = set()
    for each in inputs:
        is_beside = not each.tables and each.read_with and _statuses(each) == {"skipped"}
        if each.tables or not (each.name in names or is_beside):
            groups[each.source, each.lookup].append(_less_what_others_read(each, read, seen))
    settled, errors = [], []
    for (source, lookup), group in groups.items():
        key: Key = ("sources", source, *(() if lookup is None else ("lookups", lookup)))
        group[:] = _with_safe_patterns(_with_failed_exports(_less_copies(group)))
        for each in group:
            errors += [f.within(key) for f in each.findings if f.severity == "error"]
        settled += _with_repeats_merged(group)
    return settled, errors


def amended(stored: StoredInput, **changes: object) -> StoredInput:
    """Apply changes that depend on other files. A changed input is marked as not reusable."""
    is_same = all(getattr(stored, name) == value for name, value in changes.items())
    return stored if is_same else stored.model_copy(update={**changes, "read_with": ""})


def is_empty_list(stored: StoredInput) -> bool:
    """Whether the input is a JSON document with other values, but an empty list of records."""
    names = [member.member for member in stored.members]
    return names == ["", OTHER_VALUES] and _statuses(stored) == {"notes"}


def _statuses(stored: StoredInput) -> set[str]:
    return {member.status for member in stored.members}


def _less_what_others_read(
    stored: StoredInput, read: set[tuple[str, str]], seen: set[tuple[str, str]]
) -> StoredInput:
    """Drop findings on members that another source reads, or has already reported as unread."""
    unread = {(stored.name, each.member) for each in stored.members if each.status == "unread"}
    if not unread:
        return stored
    settled = {member for _, member in unread & (read | seen)}
    seen |= unread
    members = tuple(
        MemberAccount(member=each.member, status="other_table")
        if each.status == "unread" and (stored.name, each.member) in read
        else each
        for each in stored.members
    )
    findings = tuple(f for f in stored.findings if (f.place.sheet or "") not in settled)
    return amended(stored, members=members, findings=findings)


def _less_copies(group: Sequence[StoredInput]) -> list[StoredInput]:
    """Drop the findings on an unread file that is an exact copy of a file that was read."""
    digests, notes = (
        {each.sha256 for each in group if each.tables},
        (MemberAccount(status="notes"),),
    )
    return [
        amended(each, members=notes, findings=())
        if each.sha256 in digests and not each.tables
        else each
        for each in group
    ]


def _with_failed_exports(group: Sequence[StoredInput]) -> list[StoredInput]:
    """Flag likely failed exports: files with no records, named like those that have records.

    Such a file may be empty, or hold an error's text, or a scan that was pasted into a workbook.
    """
    endings = {_ending(each.name) for each in group if each.tables}
    series = {_without_figures(each.name) for each in group if each.tables}

    def settled(stored: StoredInput) -> StoredInput:
        name, (first, *others) = stored.name, stored.members
        is_text = not (first.member or others)
        is_named_so = is_text and _ending(name) in endings and not _A_NOTE.search(name)
        # Only a form that was understood, and found blank, has headings and no records.
        is_template = any("heading" in member.cells for member in stored.members)
        if (
            is_template
            or is_empty_list(stored)
            or not (is_named_so or _without_figures(name) in series)
        ):
            return stored
        found = Finding.concern("files.unread.no_records", Place(name), name=name)
        found = found.fixed_by(skip_edit(name))
        if is_text and not first.cells:
            found = Finding.error("files.empty", Place(name))
        members = (first.model_copy(update={"status": "unread"}), *others)
        return amended(stored, members=members, findings=(found,))

    return [settled(e) if e.read_with and _statuses(e) == {"notes"} else e for e in group]


def _without_figures(name: str) -> str:
    return re.sub(r"\d+", "9", PurePosixPath(name).name.lower())


def _ending(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _with_safe_patterns(group: Sequence[StoredInput]) -> list[StoredInput]:
    """Add the file's name to a suggested `skip` that would also skip a sheet with records."""
    read = {fold(step) for each in group for t in each.tables for step in t.member.split("/")}

    def safe(finding: Finding, name: str) -> Finding:
        sheet = finding.place.sheet
        if not sheet or fold(sheet.rpartition("/")[2]) not in read:
            return finding
        full = f"{name}/{sheet}"
        values = {
            k: full if k in ("name", "skip") and v == sheet else v
            for k, v in finding.values.items()
        }
        fixes = tuple(
            (skip_edit(full),) if fix == (skip_edit(sheet),) else fix for fix in finding.fixes
        )
        return replace(finding, values=values, fixes=fixes)

    return [
        amended(each, findings=tuple(safe(f, each.name) for f in each.findings))
        if each.findings
        else each
        for each in group
    ]


def _with_repeats_merged(group: Sequence[StoredInput]) -> list[StoredInput]:
    """Drop the errors, and merge repeated concerns, such as those for a thousand PDFs."""
    alike: dict[str, list[Finding]] = defaultdict(list)
    for finding in (f for each in group for f in each.findings if f.severity == "concern"):
        alike[finding.code].append(finding)
    merged: dict[Finding, Finding | None] = {}
    for code, (first, *others) in alike.items():
        if len(others) >= (1 if code == UNREAD_FILE else _MAX_CONCERNS_APART):
            patterns = _patterns_for([first, *others], group)
            names = [each.place.table for each in others]
            many = Finding.concern(
                "files.unread.many",
                first.place,
                first=first.message,
                others=names[:_MAX_CONCERNS_APART],
                count=len(names),
                patterns=patterns,
            )
            merged |= {**dict.fromkeys(others), first: many.fixed_by(*map(skip_edit, patterns))}

    def kept(findings: Iterable[Finding]) -> tuple[Finding, ...]:
        return tuple(filter(None, (merged.get(f, f) for f in findings if f.severity != "error")))

    return [
        amended(each, findings=kept(each.findings)) if each.findings else each for each in group
    ]


def _patterns_for(findings: Sequence[Finding], group: Sequence[StoredInput]) -> list[str]:
    """Patterns for `skip`, such as `*.pdf` for several files whose extension has no records."""
    read = [f"{each.name}/{table.member}" for each in group for table in each.tables]
    in_use = {_ending(step) for name in read for step in name.split("/")}
    edits = (edit for each in findings for fix in each.fixes for edit in fix)
    names = list(dict.fromkeys(edit.value for edit in edits if edit.key[-1] == "skip"))
    endings = Counter(e for e in map(_ending, names) if e[1:2].isalpha() and e not in in_use)
    return list(dict.fromkeys(f"*{e}" if endings[e := _ending(n)] > 1 else n for n in names))
