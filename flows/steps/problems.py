"""Gathers what is wrong with the input, so that one attempt shows as much of it as it can."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from ...schemas import InputError, Problem

_MOST_PROBLEMS_SHOWN = 30
_QUOTED = r'"[^"\n]*"'
_TIMES = re.compile(r" It is in ([\d,]+) records\.")
_PARTICULARS = re.compile(rf"{_QUOTED}|\d[\d,]*")
_MOST_FILES_TOLD_APART = 5
_MOST_VALUES_LISTED = 20


@dataclass
class Problems:
    """A run stops at the first step that finds any. `ndescope check` is patient, and goes on."""

    patient: bool = False
    found: list[Problem] = field(default_factory=list)
    sources_unread: bool = False

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found += error.problems

    def end_step(self) -> None:
        if not self.patient:
            self.stop_if_any()

    def stop_if_any(self) -> None:
        found = _told_once(self.found)
        if not self.patient and (more := len(found) - _MOST_PROBLEMS_SHOWN) > 0:
            rest = Problem(f"There are {more:,} more problems.", "`ndescope check` lists them all.")
            found[_MOST_PROBLEMS_SHOWN:] = [rest]
        if found:
            raise InputError(*found)


def _told_once(problems: Iterable[Problem]) -> list[Problem]:
    """A problem that stands in many files is told once, at its first place, with their number."""
    kinds: dict[tuple[str, str, str | None], list[Problem]] = {}
    for problem in dict.fromkeys(problems):
        what, remedy = (
            _PARTICULARS.sub("", _TIMES.sub("", t)) for t in (problem.what, problem.remedy)
        )
        kinds.setdefault((what, remedy, problem.column), []).append(problem)
    return [problem for alike in kinds.values() for problem in _of_one_kind(alike)]


def _of_one_kind(alike: list[Problem]) -> Iterator[Problem]:
    same: dict[tuple[str, str], list[Problem]] = {}
    for problem in alike:
        same.setdefault((_TIMES.sub("", problem.what), problem.remedy), []).append(problem)
    files = {problem.file for problem in alike}
    if min(len(files), len(same)) <= _MOST_FILES_TOLD_APART:
        for group in same.values():
            others = list(dict.fromkeys(p.file for p in group if p.file != group[0].file))
            yield from [_with_others(group[0], "The same is", others)] if others else group
        return
    first = alike[0]
    values = dict.fromkeys(value for what, _ in same for value in re.findall(_QUOTED, what)[:1])
    if len(values) > 1:
        more = ", and others" if len(values) > _MOST_VALUES_LISTED else ""
        listed = ", ".join(list(values)[1:_MOST_VALUES_LISTED])
        first = replace(first, what=f"{first.what} So it is with {listed}{more}.")
    others = list(dict.fromkeys(p.file for p in alike if p.file != first.file))
    yield _with_others(first, "The like is", others)


def _with_others(problem: Problem, subject: str, others: list[str | None]) -> Problem:
    where = (
        f"{len(others):,} more files or sheets, from {others[0]} on" if others[1:] else others[0]
    )
    return replace(problem, what=f"{problem.what} {subject} true of {where}.")
