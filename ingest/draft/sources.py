"""Names the sources of the records: few enough to read, and open to next month's export."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...schemas.fields import fold
from ..files import find_files
from .piles import Pile, Place
from .roles import Records, Roles

Keys = dict[str, str | int | bool]
_MOST_FILES_NAMED = 5


@dataclass(frozen=True)
class SourceSeen:
    """A `[[sources]]` table: the keys that say where it is, and the piles of records in it."""

    keys: Keys
    records: list[Records]
    paths: frozenset[Path] = frozenset()


def relative(path: Path, start: Path) -> str:
    """A path as the study file writes it."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:  # another drive
        return path.resolve().as_posix()


def name_sources(
    roles: Roles, piles: Sequence[Pile], unreadable: Collection[Path], study_folder: Path
) -> Iterator[SourceSeen]:
    """A file that could not be read stays in its source, so that it stops the run."""
    kinds: dict[object, list[Records]] = defaultdict(list)
    for records in roles.records:
        pile, grid = records.pile, records.pile.shape.grid
        layout = (
            pile.is_form,
            pile.has_header,
            pile.shape.long_columns,
            grid and grid.made_for.keys(),
        )
        ties = [(tie.ours, id(tie.table)) for tie in records.ties]
        kinds[repr((layout, ties, records.made.reject, pile.places[0].keys))].append(records)
    # The run itself passes over the lookups and the rulings.
    in_use = [t.table for r in roles.records for t in r.ties] + [
        log.pile for log in roles.ticket_logs
    ]
    harmless = {
        *unreadable,
        *(p.path for pile in (*in_use, roles.rulings) if pile for p in pile.places),
    }
    harmless |= {p.path for pile in piles if pile.sample.is_empty() for p in pile.places}
    left_out = {place.path for pile in roles.left_out for place in pile.places}
    for alike in kinds.values():
        places = [place for records in alike for place in records.pile.places]
        if places[0].keys:
            yield SourceSeen(dict(places[0].keys), alike)
            continue
        own = [records.pile for records in alike]
        paths = {place.path for place in places if place.path}
        # A source for each of many files would not be read, and would miss tomorrow's file.
        tolerated = harmless | left_out if len(paths) > _MOST_FILES_NAMED else harmless
        for pattern, matched in _patterns(paths, tolerated, study_folder, is_form=own[0].is_form):
            for sheet in _sheets(matched, own, piles):
                inside = [
                    records
                    for records in alike
                    if any(
                        p.path in matched and sheet in (None, p.member) for p in records.pile.places
                    )
                ]
                keys: Keys = {"path": relative(pattern, study_folder)}
                yield SourceSeen(keys | ({"sheet": sheet} if sheet else {}), inside, matched)


def place_keys(pile: Pile, piles: Sequence[Pile], study_folder: Path) -> Keys:
    """Where a lookup or a ticket log is."""
    first = pile.places[0]
    if first.path is None:
        return dict(first.keys)
    paths = {place.path for place in pile.places if place.path}
    path = (
        next(_patterns(paths, set(), study_folder, is_form=False))[0]
        if len(paths) > 1
        else first.path
    )
    shares_file = any(p.path in paths for other in piles if other is not pile for p in other.places)
    sheet: Keys = {"sheet": first.member} if shares_file and first.member else {}
    return {"path": relative(path, study_folder), **sheet}


def _patterns(
    paths: set[Path], harmless: Collection[Path | None], study_folder: Path, *, is_form: bool
) -> Iterator[tuple[Path, frozenset[Path]]]:
    def only_ours(folder: Path, pattern: str) -> frozenset[Path]:
        matched = frozenset(find_files(folder, pattern))
        return (
            matched if all(path in paths or path in harmless for path in matched) else frozenset()
        )

    top = Path(os.path.commonpath([path.parent for path in paths]))

    def holds_only_forms(folder: Path) -> bool:
        is_apart = not study_folder.resolve().is_relative_to(folder.resolve())
        return is_form and is_apart and bool(only_ours(folder, "."))

    if holds_only_forms(top):
        # Next year's forms will have a folder of their own, beside this year's.
        while top.name[-1:].isdigit() and holds_only_forms(top.parent):
            top = top.parent
        yield top, only_ours(top, ".")
        return
    by_folder: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path in sorted(paths):
        by_folder[path.parent, path.suffix.lower()].append(path)
    for (folder, suffix), group in by_folder.items():
        start = re.split(r"[-_ ]*[\d\[*?]", group[0].stem)[0]
        is_alone = len(group) == 1 and folder.resolve() == study_folder.resolve()
        for pattern in dict.fromkeys([f"*{suffix}", f"{start}*{suffix}"]):
            matched = only_ours(folder, pattern)
            if matched >= {*group} and not (
                is_alone and len(matched - {*harmless}) == len(matched) == 1
            ):
                yield folder / pattern, matched
                break
        else:
            yield from ((path, frozenset([path])) for path in group)


def _sheets(
    files: Collection[Path], own: Sequence[Pile], piles: Sequence[Pile]
) -> list[str | None]:
    """The sheets to name, if the reader could take another sheet of these files for records."""
    names = {fold(name) for pile in own for name in pile.sample.columns}

    def inside(pile: Pile) -> list[Place]:
        return [place for place in pile.places if place.path in files]

    def is_like_ours(pile: Pile) -> bool:
        return len(names.intersection(pile.survey.names)) >= 2

    shared = {place.path for pile in own for place in inside(pile)}
    others = (pile for pile in piles if pile not in own and is_like_ours(pile))
    if own[0].is_form or not any(place.path in shared for pile in others for place in pile.places):
        return [None]
    return list(dict.fromkeys(place.member for pile in own for place in inside(pile)))
