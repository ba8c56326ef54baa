"""Findings: all that ndescope has to say about its input, from an error to a guess of `init`.

A finding is data. Code looks only at its code, severity, place and values. Its sentences are made
last, from the entry that its code names: `files.damaged` is `damaged` in `messages/files.toml`.
"""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

from . import wording

if TYPE_CHECKING:
    from jinja2 import Environment, Template

MESSAGES = Path(__file__).parent / "messages"

# Gravest first. An error stops the run, and so does a question in a draft until it is answered.
# A concern weakens a result, a warning asks for a look, and a guess is what `init` assumed.
# A note only says what was left unread.
Severity = Literal["error", "question", "concern", "warning", "guess", "note"]

# The path to a key of a study or case file, such as ("sources", 0, "encoding").
Key = tuple[str | int, ...]
# Starts the key of an edit made by code that does not know which table of the study it serves,
# as a file reader does not. Its caller fills that in with `within_table`.
THIS_TABLE = "."

Result = TypeVar("Result")


def name_of(key: Key) -> str:
    """("loads", 0, "cycles") as "loads[1].cycles"."""
    return "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in key).lstrip(".")


@dataclass(frozen=True)
class Place:
    """Where a finding is: a cell of a table, a key of a TOML file, or as much as is known.

    `sheet` is also a member of an archive. `line` is a row of a sheet, and `column` a heading.
    """

    file: str | None = None
    line: int | None = None
    column: str | None = None
    sheet: str | None = None
    key: Key = ()

    @classmethod
    def in_table(cls, label: str, line: int | None = None, column: str | None = None) -> Self:
        """A place in the table that the ledger calls `label`, such as "log.xlsx [March]"."""
        depth = 0
        for index in reversed(range(len(label)) if label.endswith("]") else ()):
            depth += (label[index] == "]") - (label[index] == "[")
            if not depth and label[:index].endswith(" "):
                return cls(label[: index - 1], line, column, label[index + 1 : -1])
        return cls(label, line, column)

    @property
    def table(self) -> str | None:
        """The file and sheet, as the ledger names them."""
        return self.file if self.sheet is None else f"{self.file} [{self.sheet}]"

    def __str__(self) -> str:
        line = None if self.line is None else f"line {self.line}"
        column = None if self.column is None else f"column {wording.quote(self.column)}"
        return ", ".join(part for part in (self.table, line, column) if part)


@dataclass(frozen=True)
class Edit:
    """One change to a study or case file. A `value` of None is for the user to supply.

    `set` gives the key a value, and `add` appends one to its list or its array of tables. `remove`
    takes a value out of its list or, with no value, deletes the key.
    """

    action: Literal["set", "add", "remove"]
    key: Key
    value: Any = None


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong, doubtful or assumed.

    `values` holds only what JSON can, and other findings. By convention `value` is the user's own
    text that is at fault, and `count` the number of records concerned. Each of `fixes` is one way
    to settle the finding, by making all its edits.
    """

    code: str
    severity: Severity
    place: Place = Place()
    values: Mapping[str, Any] = field(default_factory=dict)
    fixes: tuple[tuple[Edit, ...], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _plain(self.values))

    @classmethod
    def error(cls, code: str, place: Place | None = None, /, **values: Any) -> Self:
        return cls(code, "error", place or Place(), values)

    @classmethod
    def question(cls, code: str, place: Place | None = None, /, **values: Any) -> Self:
        return cls(code, "question", place or Place(), values)

    @classmethod
    def concern(cls, code: str, place: Place | None = None, /, **values: Any) -> Self:
        return cls(code, "concern", place or Place(), values)

    @classmethod
    def warning(cls, code: str, place: Place | None = None, /, **values: Any) -> Self:
        return cls(code, "warning", place or Place(), values)

    @classmethod
    def guess(cls, code: str, place: Place | None = None, /, **values: Any) -> Self:
        return cls(code, "guess", place or Place(), values)

    @classmethod
    def note(cls, code: str, place: Place | None = None, /, **values: Any) -> Self:
        return cls(code, "note", place or Place(), values)

    def __hash__(self) -> int:
        return hash((self.code, self.place, repr(sorted(self.values.items()))))

    def at(self, place: Place) -> Self:
        """The same finding, at a place that only the caller knows."""
        return replace(self, place=place)

    def fixed_by(self, *edits: Edit) -> Self:
        """The same finding, with one more way to settle it."""
        return replace(self, fixes=(*self.fixes, edits))

    def fixed_by_any(self, edits: Iterable[Edit]) -> Self:
        """The same finding, with each of the edits as a way to settle it by itself."""
        return replace(self, fixes=(*self.fixes, *((edit,) for edit in edits)))

    def within(self, table: Key) -> Self:
        """The same finding, with `table` in place of `THIS_TABLE` in its edits."""

        def anchored(edit: Edit) -> Edit:
            is_relative = edit.key[0] == THIS_TABLE
            return replace(edit, key=(*table, *edit.key[1:])) if is_relative else edit

        return replace(self, fixes=tuple(tuple(map(anchored, fix)) for fix in self.fixes))

    @property
    def message(self) -> str:
        """What was found."""
        return self._render(message_entry(self.code)[0])

    @property
    def remedy(self) -> str:
        """What to do about it, if its entry says."""
        return self._render(message_entry(self.code)[1])

    def _render(self, source: str) -> str:
        return _template(source).render(self.values, place=self.place).strip()

    def __str__(self) -> str:
        """One paragraph. It starts with the place, unless the message puts that elsewhere."""
        shows_place = "place" in names_in_message(self.code)
        where = "" if shows_place else str(self.place)
        return f"{where}{': ' if where else ''}{self.message} {self.remedy}".rstrip()


@dataclass(frozen=True)
class Problem:
    """One fault in the input: what is wrong, what to do about it, and where it is.

    Attributes
    ----------
    what : str
        What is wrong. The wording may change between releases.
    remedy : str
        What to do about it, or "" if `what` says so itself.
    file : str or None
        The file, with any sheet or archive member in brackets after it.
    line : int or None
        The line of the file, or the row of the sheet, counted from 1.
    column : str or None
        The column's heading.

    Examples
    --------
    >>> from ndescope.schemas import Problem
    >>> print(Problem('"Rej" is not a result.', "List it.", "log.csv", 7, "Result"))
    log.csv, line 7, column "Result": "Rej" is not a result.
    List it.
    """

    what: str
    remedy: str = ""
    file: str | None = None
    line: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        where = str(Place(self.file, self.line, self.column))
        headline = f"{where}: {self.what}" if where else self.what
        return f"{headline}\n{self.remedy}" if self.remedy else headline


class InputError(ValueError):
    """A study file, data file or argument cannot be used. Commands exit with status 2.

    Parameters
    ----------
    *problems : Problem
        Each fault that was found.

    Attributes
    ----------
    problems : tuple of Problem
        The same faults. Printing the error lists them all.

    Examples
    --------
    >>> from ndescope.risk import bound
    >>> from ndescope.schemas import InputError
    >>> try:
    ...     bound(7, 5)
    ... except InputError as error:
    ...     len(error.problems)
    1
    """

    def __init__(self, *problems: Problem | Finding) -> None:
        self.findings = tuple(map(_as_finding, problems))
        self.problems = tuple(map(_as_problem, problems))
        super().__init__(*self.problems)

    @classmethod
    def of(cls, code: str, place: Place | None = None, /, **values: Any) -> Self:
        """The error for a single finding."""
        return cls(Finding(code, "error", place or Place(), values))

    def __str__(self) -> str:
        return "\n\n".join(str(problem) for problem in self.problems)


def _as_problem(found: Problem | Finding) -> Problem:
    if isinstance(found, Problem):
        return found
    place = found.place
    return Problem(found.message, found.remedy, place.table, place.line, place.column)


def _as_finding(found: Problem | Finding) -> Finding:
    if isinstance(found, Finding):
        return found
    place = Place(found.file, found.line, found.column)
    return Finding.error("general.text", place, message=found.what, remedy=found.remedy)


@contextmanager
def within_table(table: Key) -> Iterator[None]:
    """Tell the errors of the block which table of the study their edits belong to."""
    try:
        yield
    except InputError as error:
        error.findings = tuple(finding.within(table) for finding in error.findings)
        raise


def findings_field() -> Any:
    """The last field of a public result. It is not public, and is left out of `result.json`."""
    return field(default=(), repr=False, compare=False, metadata={"public": False})


def with_findings(result: Result, findings: Iterable[Finding]) -> Result:
    """A copy of a result that holds `findings`, and the text of their warnings as `warnings`."""
    found = tuple(findings)
    warnings = tuple(str(finding) for finding in found if finding.severity == "warning")
    return replace(result, findings=found, warnings=warnings)  # type: ignore[type-var]


def notes_in(findings: Iterable[Finding]) -> list[str]:
    """The text of each note, once."""
    return list(dict.fromkeys(str(each) for each in findings if each.severity == "note"))


def message_entry(code: str) -> tuple[str, str]:
    """The templates of a code's message and remedy. Raises `KeyError` if it has no entry."""
    topic, _, name = code.partition(".")
    message, _, remedy = _messages_on(topic)[name].partition("\nRemedy:")
    return message, remedy


@cache
def names_in_message(code: str) -> list[str]:
    """The values that a code's message shows, and `place` if it shows that."""
    from jinja2.meta import find_undeclared_variables

    return sorted(find_undeclared_variables(message_environment().parse(message_entry(code)[0])))


@cache
def _messages_on(topic: str) -> dict[str, str]:
    path = MESSAGES / f"{topic}.toml"
    return tomllib.loads(path.read_text("utf-8")) if path.is_file() else {}


@cache
def _template(source: str) -> "Template":
    # An entry is wrapped to the width of its file, so its line breaks are only spaces.
    return message_environment().from_string(" ".join(source.split()))


@cache
def message_environment() -> "Environment":
    """Jinja, with the functions of `wording` as filters. Pages escape the text themselves."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(undefined=StrictUndefined)
    environment.filters.update({name: getattr(wording, name) for name in wording.__all__})
    return environment


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | Finding | Place):
        return value
    if isinstance(value, PurePath | date):
        return str(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, set | frozenset):
        value = sorted(value)
    if isinstance(value, Iterable):
        return tuple(map(_plain, value))
    raise TypeError(f"A finding cannot hold a {type(value).__name__}.")
