"""Values and comments as lines of TOML, whatever characters a user's text holds."""

import json
import re
import textwrap
from collections.abc import Iterable, Sequence

from ...schemas.wording import printable

_MOST_LISTED = 30
_WIDTH = 100


def toml(value: str | int | bool | Sequence[str]) -> str:
    """A value as it stands after the equals sign."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_key(name: str) -> str:
    """A name as it stands before the equals sign."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml(name)


def toml_expression(text: str) -> str:
    """SQL, with its own quotes left as they are."""
    return (
        f"'''{text}'''"
        if text.isprintable() and "''" not in text and "'" not in (text[0], text[-1])
        else toml(text)
    )


def comment(text: str) -> list[str]:
    """The lines of a comment."""
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent="#   ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def listed(texts: Iterable[str]) -> str:
    """The first few, and how many more there are."""
    every = list(texts)
    more = f" and {len(every) - _MOST_LISTED} more" if len(every) > _MOST_LISTED else ""
    return ", ".join(every[:_MOST_LISTED]) + more
