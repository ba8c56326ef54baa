"""The text of a study or case file: its encoding, its Windows paths, and the line of each key."""

import codecs
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from .findings import InputError, Key, Place

# Western words never have so many accents in a row, so this is some other code page.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}")
_PATH_KEYS = ("path", "adjudications", "study", "case", "spectrum", "pairs")
_PATH_SETTING = re.compile(
    rf"""((?:^|[{{,])[ \t]*(?:{"|".join(_PATH_KEYS)})\s*=\s*)(".+?"|'.+?')""", re.MULTILINE
)
_UNICODE_ESCAPE = re.compile(r"\\u[0-9A-Fa-f]{4}")


def read_toml_text(path: Path) -> str:
    """The file's text, in any of the encodings that Notepad offers."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError.of("toml.unreadable", Place(str(path)), reason=error.strerror) from None
    for encoding in _encodings_to_try(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        # Tables are read as composed Unicode too, so that names with accents match.
        text = unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text))
        return text.replace("\xa0", " ")  # as in lines copied from a web page
    raise InputError.of("toml.unknown_encoding", Place(str(path)))


def _encodings_to_try(content: bytes) -> list[str]:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    return ["utf-8-sig"] if _NOT_WESTERN.search(content) else ["utf-8-sig", "cp1252"]


def parse_text(text: str) -> dict[str, Any]:
    """The tables of the text, with forward slashes in their paths. Raises `TOMLDecodeError`."""
    text = as_valid_toml(text)
    content = tomllib.loads(text)
    if "\\" in text:
        import tomlkit  # It is slower than tomllib, but keeps each string as it was typed.

        _correct_paths(content, tomlkit.parse(text))
    return content


def as_valid_toml(text: str) -> str:
    r"""The text itself if it is valid TOML, or else with forward slashes in its paths.

    No parser takes "C:\data", since \d is no escape. So only a search of the text can find it.
    """
    if "\\" not in text or _parsed(text) is not None:
        return text
    return _PATH_SETTING.sub(lambda found: found[1] + _with_forward_slashes(found[2]), text)


def _parsed(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return None


def keys_of(content: Any) -> Collection[str | int]:
    """The keys of a table, or the indexes of an array. Any other value has none."""
    if isinstance(content, list):
        return range(len(content))
    return content.keys() if isinstance(content, dict) else ()


def _correct_paths(content: Any, document: Any) -> None:
    # To TOML, "exports\new" holds a line break. Nobody means that in a path.
    for key in keys_of(content):
        if isinstance(value := content[key], dict | list):
            _correct_paths(value, document[key])
        elif key in _PATH_KEYS and isinstance(value, str):
            typed = document[key].as_string()
            if (corrected := _with_forward_slashes(typed)) != typed:
                content[key] = corrected[1:-1]


def _with_forward_slashes(typed: str) -> str:
    """A string as it was typed, with its quotes, and a slash for each backslash that it means."""
    is_basic = typed.startswith('"')
    if typed[0] == typed[1] or (is_basic and "\\" not in _UNICODE_ESCAPE.sub("", typed)):
        return typed
    are_all_doubled = is_basic and "\\" not in typed.replace("\\\\", "")
    return typed.replace("\\\\" if are_all_doubled else "\\", "/")


def line_of(text: str, key: Sequence[str | int]) -> int | None:
    """The line that sets the most of `key`, such as ("exclude", 0, "where")."""
    lines = _lines_of_keys(text)
    starts = (tuple(key[:length]) for length in range(len(key), 0, -1))
    return next((lines[start] for start in starts if start in lines), None)


def moved_above_comments(text: str, key: Key) -> str:
    """The text with the one line that sets `key` right after the setting or header before it."""
    lines, line = text.split("\n"), line_of(text, key) or 1
    ends = [first + each.count("\n") - 1 for first, each, keys in _statements(text) if keys]
    lines.insert(max((end for end in ends if end < line), default=0), lines.pop(line - 1))
    return "\n".join(lines)


@lru_cache(maxsize=8)
def _lines_of_keys(text: str) -> dict[Key, int]:
    """No parser gives line numbers, so each header and each setting is parsed by itself."""
    lines: dict[Key, int] = {}
    array_lengths = Counter[Key]()
    table: Key = ()
    for number, statement, keys in _statements(as_valid_toml(text)):
        if not statement.startswith("["):
            lines |= {(*table, *key): number for key in keys if (*table, *key) not in lines}
            continue
        table = ()
        for depth, name in enumerate(keys[-1], start=1):
            table += (name,)
            array_lengths[table] += statement.startswith("[[") and depth == len(keys[-1])
            # [sources.limits] belongs to the last [[sources]] before it.
            table += (array_lengths[table] - 1,) if array_lengths[table] else ()
        lines[table] = number
    return lines


def _statements(text: str) -> Iterator[tuple[int, str, list[Key]]]:
    """Each with its first line and its keys. A value may go on over several lines."""
    first, statement = 1, ""
    for number, line in enumerate(text.split("\n"), start=1):
        statement += line + "\n"
        if (parsed := _parsed(statement)) is not None:
            yield first, statement.lstrip(), list(_keys_in(parsed))
            first, statement = number + 1, ""


def _keys_in(value: Any, outer: Key = ()) -> Iterator[Key]:
    for name, inner in value.items() if isinstance(value, dict) else ():
        yield (*outer, name)
        yield from _keys_in(inner, (*outer, name))
