"""Sorts a folder's files into records, rulings and the rest, and names the records' sources."""

import os
from collections import defaultdict
from pathlib import Path

from ...schemas.errors import InputError, Problem
from ...schemas.read_options import ReadOptions
from ..files import find_files, read_tables
from .survey import SourceSeen, Survey, TableSeen, survey_table
from .vocabulary import field_named, topic_named

_OUTPUTS = {
    *("runs", "warehouse", "result.json", "ledger.parquet"),
    *("rejections.csv", "review.csv", "review.xlsx"),
}
_RULINGS = {"decision", "reason"}


def survey_folder(folder: Path, options: ReadOptions, *, study_folder: Path) -> Survey:
    """Survey the tables in `folder`, or one file. Paths are given from `study_folder`."""
    files = [path for path in find_files(folder, ".") if not _is_output(path)]
    survey = Survey()
    tables: dict[Path, list[TableSeen]] = {}
    errors: dict[Path, InputError] = {}
    for path in files:
        name = _relative(path, study_folder)
        try:
            found = read_tables(path, options, expected=(), name=name)
            tables[path] = [survey_table(table, f"{name} {table.member}") for table in found]
        except InputError as error:
            errors[path] = error
    for path in [p for p, seen in tables.items() if _holds_rulings(seen)][:1]:
        survey.adjudications = _relative(path, study_folder)
        del tables[path]
    records = _records(tables)
    if not records:
        nothing = Problem("holds no table of records.", "Name the folder of exports.", str(folder))
        raise InputError(*[p for error in errors.values() for p in error.problems] or [nothing])
    for table in (table for seen in records.values() for table in seen):
        survey.add(table.survey)
    covered = _add_sources(survey, records, set(errors), options, study_folder)
    for path in (path for path in [*tables, *errors] if path not in records):
        name = _relative(path, study_folder)
        if path in errors:
            fate = "will stop the run" if path in covered else "is left out"
            survey.warnings.append(f"{name} cannot be read, and {fate}. {errors[path]}")
        else:
            survey.warnings.append(f"{name} is left out: it does not look like inspection records.")
    return survey


def _is_output(path: Path) -> bool:
    """What an earlier run wrote would count each record twice."""
    named_so = (part for part in (path, *path.parents) if part.name in _OUTPUTS)
    return any((part.parent / "report.html").exists() for part in named_so)


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def _holds_rulings(tables: list[TableSeen]) -> bool:
    names = tables[0].survey.names
    return names.keys() >= _RULINGS and any(key.startswith("decided") for key in names)


def _looks_like_records(table: TableSeen) -> bool:
    names = table.survey.names.values()
    has_results = any(
        topic_named(seen.name) or (field_named(seen.name) or ("",))[0] in ("result", "status")
        for seen in names
    )
    return has_results and any(seen.kind == "date" for seen in names)


def _records(tables: dict[Path, list[TableSeen]]) -> dict[Path, list[TableSeen]]:
    """The tables with dates and results, and those that share most names with them."""
    every = [table for seen in tables.values() for table in seen]
    sure = list(filter(_looks_like_records, every)) or [
        table for table in every if any(s.kind == "date" for s in table.survey.names.values())
    ]
    known = {key for table in sure or every for key in table.survey.names}

    def belongs(table: TableSeen) -> bool:
        names = table.survey.names.keys()
        return len(names & known) >= max(min(3, len(known)), len(names) / 2, 2)

    kept = {path: list(filter(belongs, seen)) for path, seen in tables.items()}
    return {path: seen for path, seen in kept.items() if seen}


def _add_sources(
    survey: Survey,
    records: dict[Path, list[TableSeen]],
    unreadable: set[Path],
    options: ReadOptions,
    study_folder: Path,
) -> set[Path]:
    """A glob for files of one kind, so that next month's export is read too. Gives all matched."""
    kinds = defaultdict(list)
    for path, tables in records.items():
        kinds[path.parent, path.suffix.lower(), tables[0].long_columns].append(path)
    covered: set[Path] = set()
    for (parent, suffix, long_columns), paths in kinds.items():
        matched = set(find_files(parent, f"*{suffix}"))
        is_glob = matched <= {*paths, *unreadable} and len(matched) > 1
        is_glob |= matched == {*paths} and parent.resolve() != study_folder.resolve()
        covered |= matched if is_glob else {*paths}
        groups = {parent / f"*{suffix}": paths} if is_glob else {path: [path] for path in paths}
        for pattern, group in groups.items():
            keys = {
                "path": _relative(pattern, study_folder),
                **options.model_dump(exclude_defaults=True),
            }
            in_doubt = any(table.needs_date_order for path in group for table in records[path])
            row_ids = {name for path in group for table in records[path] for name in table.row_ids}
            survey.sources.append(SourceSeen(keys, long_columns, in_doubt, tuple(sorted(row_ids))))
    return covered
