"""Defines the SQL and driver settings for each supported database.

In a SQL template, `{}` stands for a column.
"""

import hashlib
import re
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

# The alias of the user's table or query in the generated SQL.
ROWS = "ndescope_rows"
# SQL Server's types from .NET, such as geography.
CLR = "CLR"

_CONNECT_SECONDS = 20
_NO_TYPE = "(?!)"


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """One kind of database. `name` is sqlglot's name for it."""

    name: str
    driver: str
    # The extra of this package that installs the driver.
    extra: str
    # Statements that open a read-only snapshot, and limit a query to `{milliseconds}`.
    begin: tuple[str, ...]
    isolation_level: str | None = None
    # Options for `driver` that keep a dead network from hanging the run. The URL overrides them.
    connect_args: Mapping[str, Any] = field(default_factory=dict)
    # If the driver enforces the query timeout: the connection's attribute, and its unit in ms.
    query_timer: tuple[str, int] | None = None
    # The case that a name takes when it is written without quotes.
    fold: Callable[[str], str] = str
    # SQL for a timestamp's day number, and for a number's integer quotient by `{width}`.
    day: str
    step: str
    # SQL for the code of the character at position `{at}` of a string.
    character: str = "ASCII(SUBSTR({}, {at}, 1))"
    # SQL for a hash of one row's columns, and for the sum of many hashes.
    row_hash: Callable[[Sequence[str]], str]
    total: str = "SUM({})"
    # The rest are patterns for a column's type, as the driver describes it.
    # Types that `row_hash` cannot take, and those that hold a date or a time.
    unhashable: str = _NO_TYPE
    times: str = _NO_TYPE
    # Types that the driver would garble, each with the SQL that converts it on the server.
    conversions: Mapping[str, str] = field(default_factory=dict)
    # The types whose conversion gives a time in UTC, which arrives with no time zone.
    zoned: str = _NO_TYPE
    # SQL that lists the CLR columns of the query `{}`, since the driver does not report that type.
    clr_columns: str | None = None

    def converted(self, column: str, kind: str) -> str:
        """The SQL that reads a column of this type."""
        forms = (form for pattern, form in self.conversions.items() if re.search(pattern, kind))
        return next(forms, "{}").format(column)


def _postgres_hash(_: Sequence[str]) -> str:
    return f'HASHTEXTEXTENDED(CAST(ROW({ROWS}.*) AS TEXT) COLLATE "C", 0)'


def _sqlite_hash(columns: Sequence[str]) -> str:
    # Long rows are hashed in stages: a function takes only so many arguments.
    if len(columns) > 100:
        columns = [_sqlite_hash(columns[at : at + 100]) for at in range(0, len(columns), 100)]
    return f"NDESCOPE_HASH({', '.join(columns)})"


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
        "SET LOCAL statement_timeout = {milliseconds}",
        # If this process freezes, the server still lets go of its share locks.
        "SET LOCAL idle_in_transaction_session_timeout = '1h'",
        # Fix the settings that affect how values are written as text. TimeZone, lc_time, lc_numeric
        # and the order of day and month are left alone, as they affect what a user's query means.
        "SET LOCAL client_encoding = 'UTF8'",
        "SET LOCAL extra_float_digits = 3",
        "SET LOCAL DateStyle = 'ISO'",
        "SET LOCAL IntervalStyle = 'postgres'",
        "SET LOCAL bytea_output = 'hex'",
        "SET LOCAL xmlbinary = 'base64'",
        "SET LOCAL lc_monetary = 'C'",
        "SET LOCAL quote_all_identifiers = off",
    ),
    connect_args={
        "connect_timeout": _CONNECT_SECONDS,
        "keepalives_idle": 60,
        "keepalives_interval": 10,
        "application_name": "ndescope",
    },
    fold=str.lower,
    day="CASE WHEN ISFINITE({0}) THEN CAST({0} AS DATE) - DATE '1970-01-01' END",
    step="FLOOR(CAST({} AS DOUBLE PRECISION) / {width})",
    row_hash=_postgres_hash,
    times=r"^(1082|1114|1184)$",  # date, timestamp and timestamptz
    # Setting the session's zone instead would change what a user's query means.
    conversions={r"^1184$": "({} AT TIME ZONE INTERVAL '0')"},
    zoned=r"^1184$",
)
SQLITE = Dialect(
    name="sqlite",
    driver="pysqlite",
    extra="",
    begin=("PRAGMA query_only = ON", "BEGIN"),
    day="CAST(JULIANDAY({}) + 0.5 AS INTEGER)",
    step="CAST({} / {width} AS INTEGER)",
    row_hash=_sqlite_hash,
    total="NDESCOPE_TOTAL({})",
)
MYSQL = Dialect(
    name="mysql",
    driver="pymysql",
    extra="mysql",
    begin=(
        # Each of MySQL and MariaDB runs the one comment that is meant for it.
        "SET /*!50708 max_execution_time = {milliseconds}, */"
        " /*M! max_statement_time = {milliseconds} / 1000, */ net_write_timeout = 600",
        "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ",
        "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY",
    ),
    connect_args={"connect_timeout": _CONNECT_SECONDS, "read_timeout": 60},
    day="TO_DAYS({})",
    step="FLOOR({} / {width})",
    row_hash=_mysql_hash,
    conversions={r"^16$": "CAST({} AS UNSIGNED)"},  # BIT, which would come as bytes
)
SQL_SERVER = Dialect(
    name="tsql",
    driver="pyodbc",
    extra="sqlserver",
    begin=(),
    isolation_level="SNAPSHOT",
    connect_args={"timeout": _CONNECT_SECONDS},  # To pyodbc's connect, this is for the login only.
    query_timer=("timeout", 1000),
    day="DATEDIFF(DAY, '20000101', {})",
    step="CAST({} AS BIGINT) / {width}",
    character="ASCII(SUBSTRING({}, {at}, 1))",
    row_hash=_tsql_hash,
    total="SUM(CAST({} AS DECIMAL(38, 0)))",
    # FOR JSON refuses geography and the like, and pyodbc cannot fetch them.
    conversions={f"^{CLR}$": "{}.ToString()"},
    clr_columns=(
        "SELECT name FROM sys.dm_exec_describe_first_result_set(N{}, NULL, 0)"
        " WHERE system_type_id = 240"
    ),
)
ORACLE = Dialect(
    name="oracle",
    driver="oracledb",
    extra="oracle",
    begin=("SET TRANSACTION READ ONLY",),
    connect_args={"tcp_connect_timeout": _CONNECT_SECONDS, "expire_time": 1},
    query_timer=("call_timeout", 1),
    fold=str.upper,
    day="TRUNC(CAST({} AS DATE)) - DATE '2000-01-01'",
    step="FLOOR({} / {width})",
    row_hash=_oracle_hash,
    unhashable=r"LOB|LONG|BFILE|JSON|OBJECT|XML|VECTOR",
    times=r"DB_TYPE_(DATE|TIMESTAMP)",
    # python-oracledb drops a time's offset, and in thin mode cannot fetch a named zone at all.
    conversions={r"TIMESTAMP_L?TZ": "SYS_EXTRACT_UTC(CAST({} AS TIMESTAMP WITH TIME ZONE))"},
    zoned=r"TIMESTAMP_L?TZ",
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


def define_sqlite_functions(connection: sqlite3.Connection) -> None:
    """Add a hash function, and a sum that cannot overflow, to the connection (not to the file)."""

    def row_hash(*cells: object) -> int:
        return int.from_bytes(hashlib.blake2b(ascii(cells).encode(), digest_size=7).digest())

    connection.create_function("NDESCOPE_HASH", -1, row_hash, deterministic=True)
    connection.create_aggregate("NDESCOPE_TOTAL", 1, _Total)


@dataclass
class _Total:
    total: int = 0

    def step(self, value: int) -> None:
        self.total += value

    def finalize(self) -> int:
        return self.total % 2**63
