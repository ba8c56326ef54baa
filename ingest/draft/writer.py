"""Writes a draft as TOML, with each finding as a comment that is marked GUESS, TODO or SETTLE."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import tomlkit

from ...schemas.findings import Edit, Finding, Key, Place, Severity
from ...schemas.toml_edits import apply_edits
from ...schemas.wording import printable

_MARKS: dict[Severity, str] = {"guess": "GUESS", "warning": "TODO", "question": "SETTLE"}
_WIDTH = 100


class Draft:
    """Builds a study file's `text` line by line, and keeps the finding behind each marked comment.

    A finding about the data cites the data. Any other cites its key in `file`. `warnings` are the
    findings with a comment of their own, which the user must be shown at once.
    """

    def __init__(self, file: str, text: str) -> None:
        self.text = text
        self.findings: list[Finding] = []
        self.warnings: list[Finding] = []
        self._file, self._table = file, Key()

    def count(self, severity: Severity) -> int:
        return sum(finding.severity == severity for finding in self.findings)

    def table(self, *key: str | int, remark: Finding | str = "", is_example: bool = False) -> None:
        """Start the table at `key`. One that is only an example is commented out."""
        name = tomlkit.key([part for part in key if isinstance(part, str)]).as_string()
        header = f"[[{name}]]" if isinstance(key[-1], int) else f"[{name}]"
        self._table = key
        self.text += "\n"
        self._write(f"# {header}" if is_example else header, remark)

    def set(self, name: str, value: Any, remark: Finding | str = "") -> None:
        """Set a key of the current table."""
        self._write(_setting(name, value), remark, name)

    def set_all(self, keys: Mapping[str, Any]) -> None:
        for name, value in keys.items():
            self.set(name, value)

    def guess(self, name: str, value: Any, code: str, **values: Any) -> None:
        """Set a key, and mark it to be confirmed."""
        self.set(name, value, Finding.guess(code, **values))

    def example(self, name: str, value: Any, remark: Finding | str = "") -> None:
        """Show a key that is commented out."""
        self._write(f"# {_setting(name, value)}", remark, name)

    def comment(self, remark: Finding | str) -> None:
        """Write a comment on lines of its own. With no text, that is a blank line."""
        if isinstance(remark, Finding):
            self._keep(remark)
            if remark.severity != "guess":
                self.warnings.append(self.findings[-1])
        self.text += _comment(remark) + "\n"

    def _write(self, line: str, remark: Finding | str, *name: str) -> None:
        if isinstance(remark, Finding):
            self._keep(remark, *name)
        self.text += f"{line}  # {_marked(remark)}\n" if remark else f"{line}\n"

    def _keep(self, finding: Finding, *name: str) -> None:
        here = Place(self._file, self.text.count("\n") + 1, key=(*self._table, *name))
        finding = finding.within(self._table)
        self.findings.append(finding if finding.place.file else finding.at(here))


def settle(text: str, finding: Finding, edits: Iterable[Edit] = ()) -> str:
    """Apply the edits to a draft's text, and remove the finding's own comment, if it has one."""
    return apply_edits(text.replace(f"\n{_comment(finding)}\n", "\n", 1), edits)


def describe(finding: Finding) -> str:
    """A draft finding's message and remedy. No location is added, as the message includes it."""
    return printable(f"{finding.message} {finding.remedy}".strip())


def _marked(remark: Finding | str) -> str:
    if isinstance(remark, Finding):
        return f"{_MARKS[remark.severity]}: {describe(remark)}"
    return printable(remark)


def _comment(remark: Finding | str) -> str:
    return textwrap.fill(
        _marked(remark),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent="#   ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _setting(name: str, value: Any) -> str:
    # In a literal string, SQL keeps its own quotes and backslashes.
    is_sql = isinstance(value, str) and ('"' in value or "\\" in value)
    if is_sql and value.isprintable() and "'''" not in value:
        value = tomlkit.string(value, literal=True, multiline=True)
    elif isinstance(value, dict):
        pairs, value = value, tomlkit.inline_table()
        value.update(pairs)
    return tomlkit.dumps({name: value}).strip()
