"""Surveys a folder of exports, or the tables of a database, for the draft of their study."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...schemas.findings import InputError, Problem
from ...schemas.study.read_options import ReadOptions
from ..files import TextTable, find_files
from ..files.find import other_files
from ..files.origin import NoTableError
from .piles import Pile, Piles, Place
from .roles import Roles, assign_roles
from .sources import Keys, SourceSeen, name_sources, place_keys, relative

_DATABASES = (".db", ".sqlite", ".sqlite3")
_MOST_NAMED = 20


@dataclass(frozen=True)
class Findings:
    """What is where. `to_settle` is on what was left out and may hold rejections."""

    roles: Roles
    sources: list[SourceSeen]
    places: dict[Pile, Keys]
    options: ReadOptions
    left_out: list[str]
    to_settle: list[str]


def survey_folder(
    folder: Path, options: ReadOptions, *, study_folder: Path, outputs: Collection[str]
) -> Findings:
    """Survey the tables in `folder`, or one file. Paths are given from `study_folder`.

    `outputs` are the names of the files and folders that a run writes.
    """
    piles, errors = Piles(), {}
    for path in (path for path in find_files(folder, ".") if not _is_output(path, outputs)):
        try:
            piles.add_file(path, relative(path, study_folder), options)
        except InputError as error:
            errors[path] = error
    others = [p for p in other_files(folder) if p.suffix != ".toml" and not _is_output(p, outputs)]
    if not piles.finished() and (databases := [p for p in others if p.suffix in _DATABASES]):
        remedy = (
            f"Set NDE_DB_URL to sqlite:///{databases[0].as_posix()}, and run: ndescope init "
            "--url-env NDE_DB_URL --table NAME"
        )
        raise InputError(Problem("is a database, and not an export.", remedy, str(databases[0])))
    found = _findings(piles.finished(), errors, options, study_folder, str(folder))
    found.left_out.extend(f"{_named(files)}: {note}" for note, files in piles.passed_over.items())
    if names := [relative(p, study_folder) for p in others]:
        found.left_out.append(f"{_named(names)} {_is_left_out(names)}: only tables can be read.")
    return found


def survey_database(tables: Iterable[tuple[dict[str, str], TextTable]]) -> Findings:
    """Survey these tables, each with the keys of the study file that read it."""
    piles = Piles()
    for keys, table in tables:
        piles.add(Place(keys.get("table", "the query"), keys=tuple(keys.items())), table)
    return _findings(piles.finished(), {}, ReadOptions(), Path(), "The database")


def _findings(
    piles: Sequence[Pile],
    errors: dict[Path, InputError],
    options: ReadOptions,
    study_folder: Path,
    name: str,
) -> Findings:
    roles = assign_roles(piles)
    if not roles.records:
        nothing = Problem("holds no table of records.", "Name the folder of exports.", name)
        raise InputError(*[p for error in errors.values() for p in error.problems] or [nothing])
    sources = list(name_sources(roles, piles, errors, study_folder))
    in_use = [tie.table for each in roles.records for tie in each.ties]
    in_use += [log.pile for log in roles.ticket_logs] + ([roles.rulings] if roles.rulings else [])
    places = {pile: place_keys(pile, piles, study_folder) for pile in in_use}
    covered = {path for source in sources for path in source.paths}
    in_records = {place.path for each in roles.records for place in each.pile.places}
    left_out, to_settle = [], []
    for pile, reason in roles.left_out.items():
        labels = list(map(str, pile.places))
        sentence = f"{_named(labels)} {_is_left_out(labels)}: {reason}."
        if pile.sample.height and pile.places[0].path in covered - in_records:
            to_settle.append(
                f"{_named(labels)}: {reason}, but it lies among the records. Map its names under "
                "[fields], or move it elsewhere."
            )
        elif pile.has_findings and pile.names_its_rows and "sums up" not in reason:
            to_settle.append(f"{sentence} If it holds inspections, add it under [[sources]].")
        else:
            left_out.append(sentence)
    left_out += _unreadable({p: e for p, e in errors.items() if p in covered}, "will stop the run")
    to_settle += _unreadable(
        {p: e for p, e in errors.items() if p not in covered and not _is_no_table(e)}, "is left out"
    )
    left_out += _unreadable(
        {p: e for p, e in errors.items() if p not in covered and _is_no_table(e)}, "is left out"
    )
    return Findings(roles, sources, places, options, left_out, to_settle)


def _is_no_table(error: InputError) -> bool:
    return isinstance(error, NoTableError)


def _unreadable(errors: dict[Path, InputError], fate: str) -> Iterator[str]:
    alike: dict[str, list[Problem]] = {}
    for problem in (error.problems[0] for error in errors.values()):
        alike.setdefault(problem.remedy, []).append(problem)
    for first, *others in alike.values():
        more = f" So it is with {_named([str(each.file) for each in others])}." if others else ""
        yield f"A file cannot be read, and {fate}. {first}{more}"


def _named(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _is_left_out(names: Sequence[str]) -> str:
    return "is left out" if len(names) == 1 else "are left out"


def _is_output(path: Path, outputs: Collection[str]) -> bool:
    """What an earlier run wrote would count each record twice."""
    named_so = (part for part in (path, *path.parents) if part.name in outputs)
    return any((part.parent / "report.html").exists() for part in named_so)
