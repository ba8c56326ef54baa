"""Makes a finding's edits in the text of a study or case file, and keeps its comments."""

from collections.abc import Iterable, Mapping
from typing import Any

import tomlkit
from tomlkit.items import Table

from .findings import Edit
from .toml_text import as_valid_toml


def apply_edits(text: str, edits: Iterable[Edit]) -> str:
    """The text after the edits. Any value that is for the user to supply must be filled in.

    Where backslashes in a path make the text invalid TOML, its paths gain forward slashes.
    """
    document = tomlkit.parse(as_valid_toml(text))
    for edit in edits:
        *path, name = edit.key
        table: Any = document
        for part in path:
            if isinstance(part, str) and part not in table:
                table[part] = {}
            table = table[part]
        if edit.action == "set":
            _set(table, name, edit.value)
        elif edit.action == "add":
            _add(table, name, edit.value)
        elif edit.value is None:
            del table[name]
        else:
            items = _as_list(table, name)
            # A code such as 1 may be written without quotes.
            del items[[str(item) for item in items].index(str(edit.value))]
    return tomlkit.dumps(document)


def _set(table: Any, name: str | int, value: Any) -> None:
    # A comment that heads the next table is parsed as the end of this one. It must stay last.
    body = table.value.body if isinstance(table, Table) and name not in table else []
    comments = []
    while body and body[-1][0] is None:
        comments.append(body.pop())
    table[name] = value
    body.extend(reversed(comments))


def _add(table: Any, name: str | int, value: Any) -> None:
    if name not in table:
        _set(table, name, tomlkit.aot() if isinstance(value, Mapping) else [])
    if value not in (items := _as_list(table, name)):
        items.append(value)


def _as_list(table: Any, name: str | int) -> Any:
    # A list of one name may be written as the name alone.
    if isinstance(table[name], str | int):
        table[name] = [table[name]]
    return table[name]
