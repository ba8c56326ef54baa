"""Makes a finding's edits in the text of a study or case file, and keeps its comments."""

from collections.abc import Iterable, Mapping
from typing import Any

import tomlkit
from tomlkit.items import Table

from .findings import Edit
from .toml_text import as_valid_toml, moved_above_comments


def apply_edits(text: str, edits: Iterable[Edit]) -> str:
    """The text after the edits. Any value that is for the user to supply must be filled in.

    Where backslashes in a path make the text invalid TOML, its paths gain forward slashes.
    """
    text = as_valid_toml(text)
    for edit in edits:
        document = tomlkit.parse(text)
        table: Any = document
        *path, name = edit.key
        for part in path:
            if isinstance(part, str) and part not in table:
                table[part] = {}
            table = table[part]
        is_new = isinstance(table, Table) and name not in table
        _apply(edit, table, name)
        text = tomlkit.dumps(document)
        # tomlkit appends a key after the comment that heads the next table.
        if is_new and not isinstance(edit.value, Mapping):
            text = moved_above_comments(text, edit.key)
    return text


def _apply(edit: Edit, table: Any, name: str | int) -> None:
    if edit.action == "set":
        table[name] = edit.value
    elif edit.action == "add":
        if name not in table:
            table[name] = tomlkit.aot() if isinstance(edit.value, Mapping) else []
        if edit.value not in (items := _as_list(table, name)):
            items.append(edit.value)
    elif edit.value is None:
        del table[name]
    else:
        items = _as_list(table, name)
        # A code such as 1 may be written without quotes.
        del items[[str(item) for item in items].index(str(edit.value))]


def _as_list(table: Any, name: str | int) -> Any:
    # A list of one name may be written as the name alone.
    if isinstance(table[name], str | int):
        table[name] = [table[name]]
    return table[name]
