"""The tables under a source that shape its rows: `[[sources.lookups]]` and `[sources.limits]`."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from ..fields import fold
from ..toml_file import Table
from .key_types import Text
from .read_options import FILE_KEYS, ReadOptions

# Every table has these two columns besides its own.
FILE_COLUMN, SHEET_COLUMN = "_file", "_sheet"


def matches_pattern(name: str, patterns: Iterable[str]) -> bool:
    """Whether a name is one of `grid_columns`. Brackets are common in names, and mean nothing."""
    return any(fnmatchcase(fold(name), fold(pattern).replace("[", "[[]")) for pattern in patterns)


def _as_pairs(keys: Any) -> Any:
    names = [keys] if isinstance(keys, str) else keys
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    return {name: name for name in names} if is_list else keys


_TEXT = {"type": "string"}
_KEY_FORMS = [_TEXT, {"type": "array", "items": _TEXT}, {"type": "object"}]
KeyPairs = Annotated[
    dict[Text, Text], BeforeValidator(_as_pairs), WithJsonSchema({"anyOf": _KEY_FORMS})
]


class Lookup(ReadOptions):
    """`[[sources.lookups]]`: another table, from which each row gains the columns of its match."""

    path: Text | None = Field(
        default=None, description="The file, folder or glob that holds the other table."
    )
    table: Text | None = Field(default=None, description="A table or view in a database.")
    query: Text | None = Field(default=None, description="One SELECT, in place of table.")
    url_env: str | None = Field(
        default=None,
        pattern=r"^[A-Za-z_][A-Za-z0-9_]*$",
        description="The environment variable that holds the URL of the lookup's database, if "
        "that is not the source's.",
    )
    on: KeyPairs = Field(
        description='The key columns, as ["Order"]. If their names differ, give the name in the '
        'source and then the name in the lookup: { Order = "ORDER_NO" }.'
    )
    optional: bool = Field(
        default=False,
        description="If true, a row with no match gains blank columns and does not stop the run.",
    )

    @property
    def name(self) -> str:
        """What the lookup is called in messages and in the report."""
        if self.path:
            return f"{self.path} [{self.sheet}]" if self.sheet else self.path
        return f"the table {self.table}" if self.table else "a query"

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if sum(key is not None for key in (self.path, self.table, self.query)) != 1:
            raise ValueError("give exactly one of path (for a file), table or query.")
        if not self.on:
            raise ValueError('on names no column. Name the key, such as on = ["ORDER_NO"].')
        kind, foreign = ("databases", ("url_env",)) if self.path else ("files", FILE_KEYS)
        for key in foreign:
            if getattr(self, key) != Lookup.model_fields[key].default:
                raise ValueError(f"{key} applies only to {kind}. Remove it.")
        return self


class Limits(Table):
    """`[sources.limits]`: the result of each row, from its readings."""

    reject: Text = Field(
        description='The condition under which a row is a rejection, such as "Reading" >= 50. '
        "Every column that it names is read as a number."
    )
    report: Text | None = Field(
        default=None, description="The condition under which a row is a reportable indication."
    )
