"""Writes a draft as TOML, with each finding as a comment that is marked GUESS, TODO or SETTLE."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import tomlkit

from ...schemas.findings import Edit, Finding, Key, Place, Severity
from ...schemas.toml_edits import apply_edits
from ...schemas.wording import printable

_MARKS: dict[Severity, str] = {"guess": "GUESS", "warning": "TODO", "question": "SETTLE"}
_WIDTH = 100


@dataclass(frozen=True)
class Header:
    """Starts the table at `key`. One that is only an example is commented out."""

    key: Key
    remark: Finding | str = ""
    is_example: bool = False


@dataclass(frozen=True)
class Setting:
    """A key of the current table. One that is only an example is commented out."""

    name: str
    value: Any
    remark: Finding | str = ""
    is_example: bool = False


# A finding or a text that stands alone is a comment on lines of its own.
Entry = Header | Setting | Finding | str


@dataclass(frozen=True)
class Draft:
    """A study file's text, with a finding for each of its marks.

    A finding is placed in the exports if it is about them, and otherwise at its key in the text.
    `warnings` are those that the user must hear at once, as they have a comment of their own.
    """

    text: str
    findings: tuple[Finding, ...]
    warnings: tuple[Finding, ...]

    def count(self, severity: Severity) -> int:
        return sum(finding.severity == severity for finding in self.findings)


def write_draft(entries: Iterable[Entry], file: str) -> Draft:
    """The draft that holds these entries. `file` is its name in the findings' places."""
    lines: list[str] = []
    findings, warnings, table = [], [], Key()
    for entry in entries:
        if isinstance(entry, Header):
            table = entry.key
            lines.append("")
        remark = entry.remark if isinstance(entry, Header | Setting) else entry
        if isinstance(remark, Finding):
            key = (*table, entry.name) if isinstance(entry, Setting) else table
            findings.append(_placed(remark.within(table), Place(file, len(lines) + 1, key=key)))
            if entry is remark and remark.severity != "guess":
                warnings.append(findings[-1])
        lines += [_line(entry)] if isinstance(entry, Header | Setting) else _comment(entry) or [""]
    return Draft("\n".join(lines) + "\n", tuple(findings), tuple(warnings))


def settle(text: str, finding: Finding, edits: Iterable[Edit] = ()) -> str:
    """A draft's text after the edits, and without the finding's own comment, if it has one."""
    return apply_edits(text.replace("\n".join(["", *_comment(finding), ""]), "\n", 1), edits)


def describe(finding: Finding) -> str:
    """The words of a draft's finding. They name its place themselves."""
    return printable(f"{finding.message} {finding.remedy}".strip())


def _placed(finding: Finding, place: Place) -> Finding:
    return finding if finding.place.file else replace(finding, place=place)


def _marked(remark: Finding | str) -> str:
    if isinstance(remark, Finding):
        return f"{_MARKS[remark.severity]}: {describe(remark)}"
    return printable(remark)


def _comment(remark: Finding | str) -> list[str]:
    return textwrap.wrap(
        _marked(remark),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent="#   ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _line(entry: Header | Setting) -> str:
    if isinstance(entry, Header):
        name = tomlkit.key([part for part in entry.key if isinstance(part, str)]).as_string()
        line = f"[[{name}]]" if isinstance(entry.key[-1], int) else f"[{name}]"
    else:
        line = f"{tomlkit.key(entry.name).as_string()} = {_toml(entry.value)}"
    remark = f"  # {_marked(entry.remark)}" if entry.remark else ""
    return f"# {line}{remark}" if entry.is_example else line + remark


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table.as_string()
    # In a literal string, SQL keeps its own quotes and backslashes.
    is_sql = isinstance(value, str) and ('"' in value or "\\" in value)
    if is_sql and value.isprintable() and "'''" not in value:
        return tomlkit.string(value, literal=True, multiline=True).as_string()
    return str(tomlkit.item(value).as_string())
