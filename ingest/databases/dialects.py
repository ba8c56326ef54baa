"""What differs from one kind of database to the next. `{}` stands for a column."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from . import sqlite

# What the user's table or query is called inside ours.
ROWS = "ndescope_rows"

_CONNECT_SECONDS = 20


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """One kind of database. `name` is sqlglot's name for it."""

    name: str
    driver: str
    # The extra of this package that installs the driver.
    extra: str
    # Statements that open a read-only snapshot.
    begin: tuple[str, ...]
    isolation_level: str | None = None
    # Options for `driver` that keep a dead network from hanging the run. The URL's own come first.
    patience: Mapping[str, Any] = field(default_factory=dict)
    # The case that a name takes when it is written without quotes.
    fold: Callable[[str], str] = str
    # A time's whole days since some epoch, and a number divided by `{width}` to a whole number.
    day: str
    step: str
    # The code of a text's character at the place `{at}`.
    character: str = "ASCII(SUBSTR({}, {at}, 1))"
    # A hash of one row's columns, and the sum of many hashes.
    row_hash: Callable[[Sequence[str]], str]
    total: str = "SUM({})"
    # Column types that `row_hash` cannot take.
    unhashable: str = "(?!)"
    # The codes of faults that may pass.
    passing: str


def _postgres_hash(_: Sequence[str]) -> str:
    return f'HASHTEXTEXTENDED(CAST(ROW({ROWS}.*) AS TEXT) COLLATE "C", 0)'


def _mysql_hash(columns: Sequence[str]) -> str:
    cells = ", ".join(f"QUOTE(CAST({column} AS BINARY))" for column in columns)
    return f"CAST(CONV(LEFT(SHA2(CONCAT_WS(',', {cells}), 256), 15), 16, 10) AS UNSIGNED)"


def _tsql_hash(columns: Sequence[str]) -> str:
    cells = ", ".join(f"{column} AS c{number}" for number, column in enumerate(columns))
    row = f"(SELECT {cells} FOR JSON PATH, INCLUDE_NULL_VALUES)"
    return f"CAST(CAST(HASHBYTES('SHA2_256', {row}) AS BINARY(7)) AS BIGINT)"


def _oracle_hash(columns: Sequence[str]) -> str:
    # Each cell is hashed first, and long rows in stages: a string holds only 4,000 bytes.
    if len(columns) > 300:
        columns = [_oracle_hash(columns[at : at + 300]) for at in range(0, len(columns), 300)]
    cells = " || ',' || ".join(f"ORA_HASH({column})" for column in columns)
    return f"ORA_HASH({cells or 0})"


POSTGRES = Dialect(
    name="postgres",
    driver="psycopg",
    extra="postgres",
    begin=(
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        "SET LOCAL lock_timeout = '5min'",
        "SET LOCAL extra_float_digits = 3",
        "SET LOCAL DateStyle = 'ISO'",
    ),
    patience={
        "connect_timeout": _CONNECT_SECONDS,
        "keepalives_idle": 60,
        "keepalives_interval": 10,
        "application_name": "ndescope",
    },
    fold=str.lower,
    day="CASE WHEN ISFINITE({0}) THEN FLOOR(DATE_PART('epoch', {0}) / 86400) END",
    step="FLOOR(CAST({} AS DOUBLE PRECISION) / {width})",
    row_hash=_postgres_hash,
    passing=r"^(08|40|53|57|58|72)\w{3}$|^55P03$|^25P03$",
)
SQLITE = Dialect(
    name="sqlite",
    driver="pysqlite",
    extra="",
    begin=("PRAGMA query_only = ON", "BEGIN"),
    day="CAST(JULIANDAY({}) + 0.5 AS INTEGER)",
    step="CAST({} / {width} AS INTEGER)",
    row_hash=sqlite.row_hash,
    total=f"{sqlite.TOTAL}({{}})",
    passing=r"^SQLITE_(BUSY|LOCKED|IOERR|PROTOCOL)",
)
MYSQL = Dialect(
    name="mysql",
    driver="pymysql",
    extra="mysql",
    begin=(
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
        "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
    ),
    patience={"connect_timeout": _CONNECT_SECONDS, "read_timeout": 3600},
    day="TO_DAYS({})",
    step="FLOOR({} / {width})",
    row_hash=_mysql_hash,
    passing=r"^(1040|1053|1205|1213|1317|1412|1927|2002|2003|2006|2013|2055|4031)$",
)
SQL_SERVER = Dialect(
    name="tsql",
    driver="pyodbc",
    extra="sqlserver",
    begin=(),
    isolation_level="SNAPSHOT",
    patience={"timeout": _CONNECT_SECONDS},
    day="DATEDIFF(DAY, '20000101', {})",
    step="CAST({} AS BIGINT) / {width}",
    character="ASCII(SUBSTRING({}, {at}, 1))",
    row_hash=_tsql_hash,
    total="SUM(CAST({} AS DECIMAL(38, 0)))",
    passing=r"^(08\w{3}|40001|HYT0[01]|1205|3961)$|^\(20009,|\((3961|40197|40501|40613)\)",
)
ORACLE = Dialect(
    name="oracle",
    driver="oracledb",
    extra="oracle",
    begin=("SET TRANSACTION READ ONLY",),
    patience={"tcp_connect_timeout": _CONNECT_SECONDS, "expire_time": 1},
    fold=str.upper,
    day="TRUNC(CAST({} AS DATE)) - DATE '2000-01-01'",
    step="FLOOR({} / {width})",
    row_hash=_oracle_hash,
    unhashable=r"LOB|LONG|BFILE|JSON|OBJECT|XML|VECTOR",
    passing=r"^DPY-(4011|6000|6005)|^ORA-(010(33|89)|01466|01555|031(13|14|35)|12(170|5(16|28|41)))",
)

# By the name that starts a SQLAlchemy URL.
DIALECTS = {
    "postgresql": POSTGRES,
    "sqlite": SQLITE,
    "mssql": SQL_SERVER,
    "oracle": ORACLE,
    "mysql": MYSQL,
    "mariadb": MYSQL,
}
