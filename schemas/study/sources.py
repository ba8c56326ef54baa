"""`[[sources]]`: where a study's records come from, with each source's lookups and limits."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from ..fields import fold
from ..findings import InputError, Place
from ..toml_file import Names, Table, Text
from ..wording import quote
from .read_options import ReadOptions

# Every table has these two columns besides its own.
FILE_COLUMN, SHEET_COLUMN = "_file", "_sheet"
# A reader adds one of these columns where the page itself gives a row's code, as a line through
# the row does. A code there overrides the mapped field.
OVERRIDING_COLUMNS = {"status": "__status__", "stage": "__stage__"}

_FILE_KEYS = ("encoding", "separator", "header", "header_line", "sheet", "skip")
_DATABASE_KEYS = ("cursor", "look_back", "query_minutes")
_MAX_COMPUTED, _MAX_LOOKUPS = 100, 20

_PASSWORD = re.compile(
    r"://[^/:\s\"']*:(?!\d+/)[^@\n]+@"  # scheme://user:password@host
    r"|(?:[?&;]|%3B)\s*(?:password|passwd|pwd)(?:=|%3D)"  # A URL's option, or an ODBC string
    r"|\b(?:host|user|dbname)=\S+\s+password=",  # A libpq string
    re.IGNORECASE,
)
_MOVE_PASSWORD = 'Put the URL in an environment variable, and name that: url_env = "NDE_DB_URL".'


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

    path: Text | None = None
    """The file, folder or glob that holds the other table. A SQLite file needs table or query."""
    skip: Names = ()
    """Files, sheets and archive members under path that are not part of the table."""
    table: Text | None = None
    """A table or view in a database."""
    query: Text | None = None
    """One SELECT, in place of table."""
    url_env: str | None = Field(default=None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
    """The environment variable that holds the URL of the lookup's database, if that is not the
    source's."""
    on: KeyPairs
    """The key columns, as ["Order"]. If their names differ, give the name in the source and then
    the name in the lookup: { Order = "ORDER_NO" }."""
    optional: bool = False
    """If true, a row with no match gains blank columns and does not stop the run."""

    @property
    def is_database(self) -> bool:
        """Whether the rows come from a database, which may be a SQLite file."""
        return self.table is not None or self.query is not None

    @property
    def name(self) -> str:
        """What the lookup is called in messages and in the report."""
        if not self.is_database:
            return f"{self.path} [{self.sheet}]" if self.sheet else str(self.path)
        what = f"the table {self.table}" if self.table else "a query"
        return f"{what} in {self.path}" if self.path else what

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not (is_one_given(self.table, self.query) if self.is_database else self.path):
            raise ValueError("give exactly one of path (for a file), table or query.")
        if self.path and self.url_env:
            raise ValueError("url_env applies only to databases on a server. Remove it, or path.")
        if not self.on:
            raise ValueError('on names no column. Name the key, such as on = ["ORDER_NO"].')
        _refuse_keys(self, _FILE_KEYS if self.is_database else (), "files")
        return self


class Limits(Table):
    """`[sources.limits]`: the result of each row, from its readings."""

    reject: Text
    """The condition under which a row is a rejection, such as "Reading" >= 50. Every column that it
    names is read as a number, as number() reads it."""
    report: Text | None = None
    """The condition under which a row is a reportable indication."""


class Block(Table):
    """`[[sources.blocks]]`: a further table on each form."""

    under: Text
    """The text that stands above the table."""
    stage: Literal["initial", "post_hone"] | None = None
    """The stage of all its rows."""


class Source(ReadOptions):
    """A set of files or a database, and how its rows make records."""

    path: str | None = None
    """A file, folder or glob, from the study file's folder. A SQLite file needs table or query."""
    skip: Names = ()
    """Files, sheets, archive members and SQLite tables that are not records, such as "*.pdf"."""
    url_env: str | None = None
    """The environment variable that holds the database's URL."""
    url_secret: str | None = None
    """The Prefect Secret block that holds the database's URL."""
    table: str | None = Field(default=None, min_length=1)
    """A table or view, as name or schema.name."""
    query: str | None = Field(default=None, min_length=1)
    """One SELECT in the database's own dialect, in place of table."""
    cursor: str | None = Field(default=None, min_length=1)
    """A column that says when a row last changed, or a rising number. Without one, any change means
    a full read."""
    look_back: float = Field(default=2, ge=0)
    """How far behind the newest cursor value to read again regardless: in days, or in the cursor's
    own units if it is a number."""
    query_minutes: float = Field(default=60, gt=0, le=10_000)
    """The longest that one database query may take."""
    stale_after_days: float | None = Field(default=None, gt=0)
    """Warn, and raise an alert, when the newest inspection is older than this."""
    layout: Literal["wide", "long", "form", "grid"] = "wide"
    """wide has a column for each name. long has a row for each name and value. form has labelled
    cells and a table in each file or sheet. grid has a column for each feature or part."""
    name_column: str | None = None
    """In the long layout, the column that holds the names. In a grid, a new column for each cell's
    heading."""
    value_column: str | None = None
    """In the long layout, the column that holds the values. In a grid, a new column for each cell's
    content."""
    ignore: Names = ()
    """Names in the source that are known and not needed."""
    show: Names = ()
    """Names from ignore whose cells are still shown with each rejection's source rows."""
    grid_columns: Names = ()
    """In a grid, the columns whose filled cells become rows. In a name, * stands for any text and ?
    for one character."""
    empty: Names = ()
    """Spellings of an empty cell, such as NULL."""
    fill_down: Names = ()
    """Columns in which a blank takes the value above it."""
    totals: Names = ()
    """Rows that are totals, where the file leaves doubt: the text of one cell, or of the whole row
    with commas between. * stands for any text."""
    not_totals: Names = ()
    """Rows that are records, though they look like totals. They are named in the same way."""
    list_separator: str | None = Field(default=None, min_length=1, max_length=5)
    """What separates the ids in a list, such as " " or "/", where the values leave doubt. Commas,
    semicolons and line breaks always do."""
    blocks: tuple[Block, ...] = ()
    """With layout = "form", the further tables on each form."""
    lookups: tuple[Lookup, ...] = Field(default=(), max_length=_MAX_LOOKUPS)
    """Other tables, from which each row gains the columns of its one match."""
    computed: dict[Text, Text] = Field(default_factory=dict, max_length=_MAX_COMPUTED)
    """New columns, each made by one expression on its own row. number() reads a cell with the
    source's decimal mark."""
    limits: Limits | None = None
    """The conditions that give each row's result from its readings."""

    @property
    def is_database(self) -> bool:
        """Whether the rows come from a database, which may be a SQLite file."""
        return self.path is None or self.table is not None or self.query is not None

    def database_of(self, lookup: Lookup) -> "Source":
        """A lookup that is in a database, as a source that the database reader takes."""
        origin = lookup if lookup.path or lookup.url_env else self
        keys = origin.model_dump(include={"path", "url_env", "url_secret"})
        table = lookup.model_dump(include={"table", "query", "decimal"})
        return Source.model_validate({**keys, **table, "query_minutes": self.query_minutes})

    # A fault of the whole table is reported without its values, so nothing here is echoed.
    @model_validator(mode="before")
    @classmethod
    def _check_for_secrets(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if any(_PASSWORD.search(f"{key} {value}") for key, value in keys.items()):
            what = "this holds a database password, and every run keeps a copy of the study file."
            raise ValueError(f"{what} {_MOVE_PASSWORD}")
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
        if not is_one_given(self.path, self.url_env, self.url_secret):
            raise ValueError(
                "give exactly one of path (for files), url_env or url_secret (for a database)."
            )
        if self.is_database:
            # In a SQLite file, skip names other tables.
            keys = [key for key in _FILE_KEYS if key != "skip" or not self.path]
            _refuse_keys(
                self, (*keys, "totals", "not_totals"), "files, and not to a table or query"
            )
        else:
            _refuse_keys(self, _DATABASE_KEYS, "databases")
        if self.is_database and not is_one_given(self.table, self.query):
            raise ValueError("a database needs either table or query. Give one of them.")
        if self.cursor is None and self.look_back != Source.model_fields["look_back"].default:
            raise ValueError('look_back needs a cursor. Add one, such as cursor = "updated_at".')
        return self

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        if self.layout == "long" and not (self.name_column and self.value_column):
            raise ValueError("the long layout needs name_column and value_column. Add both.")
        grid_keys = (self.grid_columns, self.name_column, self.value_column)
        if self.layout == "wide" and any(grid_keys):
            if self.grid_columns:
                raise ValueError('grid_columns needs layout = "grid". Add it.')
            raise ValueError('name_column and value_column need layout = "long". Add it.')
        if self.layout == "long" and self.grid_columns:
            raise ValueError('grid_columns needs layout = "grid", and not "long".')
        is_grid = self.layout == "grid" or (self.layout == "form" and any(grid_keys))
        if is_grid and not all(grid_keys):
            raise ValueError("a grid needs grid_columns, name_column and value_column. Add all.")
        if is_grid and fold(self.name_column or "") == fold(self.value_column or ""):
            raise ValueError("name_column and value_column are the same. Give each its own name.")
        if self.layout == "form" and (self.is_database or not self.header):
            raise ValueError('layout = "form" is for files whose tables have a header.')
        return self

    @model_validator(mode="after")
    def _check_shaping(self) -> Self:
        if self.fill_down and self.is_database:
            raise ValueError(
                "fill_down applies only to files, since a database's rows have no order. "
                "Fill the blanks in a query, or take the values from a lookup."
            )
        if not self.is_database and any(not (e.path or e.url_env) for e in self.lookups):
            raise ValueError(
                "a lookup in a database needs url_env, or the path of a SQLite file, when the "
                "source is a file."
            )
        for name in (name for name in self.show if fold(name) not in map(fold, self.ignore)):
            raise ValueError(
                f"show has {quote(name)}, which is not in ignore. Every other name is shown "
                "already. Correct its spelling, or take it out of show."
            )
        if len(set(map(fold, self.computed))) < len(self.computed):
            raise ValueError("two computed columns have the same name. Rename one.")
        if any(character.isalnum() for character in self.list_separator or ""):
            raise ValueError('list_separator takes the mark itself, such as " " or "/".')
        return self


def matches_pattern(name: str, patterns: Iterable[str]) -> bool:
    """Whether a name is one of `grid_columns`. Brackets are common in names, and mean nothing."""
    return any(fnmatchcase(fold(name), fold(pattern).replace("[", "[[]")) for pattern in patterns)


def refuse_passwords(text: str, file: str) -> None:
    """Raise `InputError` if a study file holds a password anywhere, even in a comment."""
    for number, line in enumerate(text.split("\n"), start=1):
        if _PASSWORD.search(line):
            raise InputError.of("study.password", Place(file, number))


def is_one_given(*values: object) -> bool:
    """Whether exactly one of these keys is set."""
    return sum(value is not None for value in values) == 1


def _refuse_keys(table: Table, keys: Iterable[str], kind: str) -> None:
    for key in keys:
        if getattr(table, key) != type(table).model_fields[key].default:
            raise ValueError(f"{key} applies only to {kind}. Remove it.")


def _is_name(value: object, pattern: str) -> bool:
    return value is None or (isinstance(value, str) and bool(re.fullmatch(pattern, value)))
