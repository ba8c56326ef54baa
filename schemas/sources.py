"""`[[sources]]`: where a study's records come from."""

import re
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from .errors import InputError, Problem
from .key_types import Names
from .read_options import ReadOptions

_ORIGINS = ("path", "url_env", "url_secret")
_FILE_KEYS = ("encoding", "separator", "header_line", "sheet")
_DATABASE_KEYS = ("table", "query", "cursor", "look_back")

_PASSWORD = re.compile(
    r"://[^/:\s\"']*:(?!\d+/)[^@\n]+@"  # scheme://user:password@host
    r"|(?:[?&;]|%3B)\s*(?:password|passwd|pwd)(?:=|%3D)"  # A URL's option, or an ODBC string
    r"|\b(?:host|user|dbname)=\S+\s+password=",  # A libpq string
    re.IGNORECASE,
)
_HOLDS_PASSWORD = "holds a database password, and every run keeps a copy of the study file."
_MOVE_PASSWORD = 'Put the URL in an environment variable, and name that: url_env = "NDE_DB_URL".'


class Source(ReadOptions):
    """A set of files or a database, and how its rows make records."""

    path: str | None = Field(
        default=None, description="A file, folder or glob, from the study file's folder."
    )
    url_env: str | None = Field(
        default=None, description="The environment variable that holds the database's URL."
    )
    url_secret: str | None = Field(
        default=None, description="The Prefect Secret block that holds the database's URL."
    )
    table: str | None = Field(
        default=None, min_length=1, description="A table or view, as name or schema.name."
    )
    query: str | None = Field(
        default=None,
        min_length=1,
        description="One SELECT in the database's own dialect, in place of table.",
    )
    cursor: str | None = Field(
        default=None,
        min_length=1,
        description="A column that says when a row last changed, or a rising number. Without one, "
        "any change means a full read.",
    )
    look_back: float = Field(
        default=2,
        ge=0,
        description="How far behind the newest cursor value to read again regardless: in days, or "
        "in the cursor's own units if it is a number.",
    )
    stale_after_days: float | None = Field(
        default=None,
        gt=0,
        description="Warn, and raise an alert, when the newest inspection is older than this.",
    )
    layout: Literal["wide", "long"] = Field(
        default="wide",
        description="wide has a column for each name. long has a row for each name and value.",
    )
    name_column: str | None = Field(
        default=None, description="In the long layout, the column that holds the names."
    )
    value_column: str | None = Field(
        default=None, description="In the long layout, the column that holds the values."
    )
    ignore: Names = Field(
        default=(), description="Names in the source that are known and not needed."
    )

    @property
    def is_database(self) -> bool:
        """Whether the rows come from a database rather than from files."""
        return self.path is None

    # A fault of the whole table is reported without its values, so nothing here is echoed.
    @model_validator(mode="before")
    @classmethod
    def _check_for_secrets(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if any(_PASSWORD.search(f"{key} {value}") for key, value in keys.items()):
            raise ValueError(f"this {_HOLDS_PASSWORD} {_MOVE_PASSWORD}")
        if "url" in keys or "://" in str(keys.get("path")):
            raise ValueError(f"a URL cannot stand in the study file. {_MOVE_PASSWORD}")
        if not _is_name(keys.get("url_env"), r"[A-Za-z_][A-Za-z0-9_]*"):
            what = "url_env takes the name of an environment variable, with no $ or %."
            raise ValueError(f"{what} {_MOVE_PASSWORD}")
        if not _is_name(keys.get("url_secret"), r"[a-z0-9-]+"):
            what = "url_secret takes the name of a Prefect Secret block that holds the URL."
            raise ValueError(f"{what} Use small letters, digits and dashes.")
        return keys

    @model_validator(mode="after")
    def _check_origin(self) -> Self:
        if sum(getattr(self, key) is not None for key in _ORIGINS) != 1:
            raise ValueError(
                "give exactly one of path (for files), url_env or url_secret (for a database)."
            )
        kind, foreign = ("files", _FILE_KEYS) if self.is_database else ("databases", _DATABASE_KEYS)
        for key in foreign:
            if getattr(self, key) != Source.model_fields[key].default:
                raise ValueError(f"{key} applies only to {kind}. Remove it.")
        if self.is_database and (self.table is None) == (self.query is None):
            raise ValueError("a database needs either table or query. Give one of them.")
        if self.cursor is None and self.look_back != Source.model_fields["look_back"].default:
            raise ValueError('look_back needs a cursor. Add one, such as cursor = "updated_at".')
        return self

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.layout == "long" and not (self.name_column and self.value_column):
            raise ValueError("the long layout needs name_column and value_column. Add both.")
        if self.layout == "wide" and (self.name_column or self.value_column):
            raise ValueError('name_column and value_column need layout = "long". Add it.')
        return self


def refuse_passwords(text: str, file: str) -> None:
    """Raise `InputError` if a study file holds a password anywhere, even in a comment."""
    for number, line in enumerate(text.split("\n"), start=1):
        if _PASSWORD.search(line):
            raise InputError(Problem(f"this line {_HOLDS_PASSWORD}", _MOVE_PASSWORD, file, number))


def _is_name(value: object, pattern: str) -> bool:
    return value is None or (isinstance(value, str) and bool(re.fullmatch(pattern, value)))
