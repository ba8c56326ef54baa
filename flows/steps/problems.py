"""Gathers what is wrong with the input, so that one attempt shows as much of it as it can."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ...schemas import InputError, Problem

_MOST_PROBLEMS_SHOWN = 30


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
        found = list(dict.fromkeys(self.found))
        if not self.patient and (more := len(found) - _MOST_PROBLEMS_SHOWN) > 0:
            rest = Problem(f"There are {more:,} more problems.", "`ndescope check` lists them all.")
            found[_MOST_PROBLEMS_SHOWN:] = [rest]
        if found:
            raise InputError(*found)
