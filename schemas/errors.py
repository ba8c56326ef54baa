"""The one error that means "the input is at fault", and how it reads."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

_LONGEST_QUOTE = 80


@dataclass(frozen=True)
class Problem:
    """One fault in the input: what is wrong, what to do about it, and where it is."""

    what: str
    remedy: str = ""
    file: str | None = None
    line: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [
            self.file,
            None if self.line is None else f"line {self.line}",
            None if self.column is None else f"column {quote(self.column)}",
        ]
        where = ", ".join(part for part in place if part)
        headline = f"{where}: {self.what}" if where else self.what
        return f"{headline}\n{self.remedy}" if self.remedy else headline


class InputError(ValueError):
    """A study file, data file or argument cannot be used. Commands exit with status 2."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n\n".join(str(problem) for problem in self.problems)


def quote(value: object) -> str:
    """A user's value as messages show it: quoted, short, and free of terminal control codes."""
    text = str(value)
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + '"'


def printable(text: str) -> str:
    """A user's text with a space for each control code, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def closest(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that `name` most likely misspells, if any is near."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None
