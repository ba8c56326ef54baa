"""The SQL that is admitted, and the SQL that is sent. Oracle: each vendor's SQL reference."""

import re

import pytest
import sqlglot

from ndescope.ingest.databases.dialects import DIALECTS
from ndescope.ingest.databases.queries import FromClause, Queries, checked_query, table_named
from ndescope.ingest.databases.ranges import Binning
from ndescope.schemas import InputError

TYPES = {"id": "DB_TYPE_NUMBER", "Changed On": "DB_TYPE_DATE", "notes": "DB_TYPE_CLOB"}


@pytest.mark.parametrize(
    ("backend", "query", "said"),
    [
        ("postgresql", "delete from holes", "not a SELECT"),
        ("postgresql", "vacuum holes", "not a SELECT"),
        ("postgresql", "select 1; drop table holes", "2 statements"),
        ("postgresql", "-- nothing", "0 statements"),
        ("postgresql", "select * into copy from holes", "change the database"),
        ("postgresql", "with d as (delete from holes returning *) select * from d", "change the"),
        ("postgresql", "with u as (update holes set id = 1 returning *) select 1", "change the"),
        ("postgresql", "with i as (insert into holes values (1) returning *) select 1", "change"),
        ("postgresql", "select nextval('ids')", "change the database"),
        ("postgresql", "select * from holes for update", "lock rows"),
        ("postgresql", "select * from (select * from holes for share) h", "lock rows"),
        ("postgresql", "select 1) as a, (select 2", "cannot be parsed"),
        ("postgresql", "select 'open", "cannot be parsed"),
        ("sqlite", "pragma query_only = off", "not a SELECT"),
        ("sqlite", "attach 'other.db' as other", "not a SELECT"),
        ("mssql", "exec load_holes", "not a SELECT"),
        ("mssql", "select * into #copy from holes", "change the database"),
        ("mssql", "select next value for ids", "change the database"),
        ("mssql", "select * from holes with (updlock)", "lock rows"),
        ("mssql", "select * from holes with (nolock)", "could miss rows"),
        ("mssql", "select * from holes with (ReadCommitted)", "READCOMMITTED reads outside"),
        ("mssql", "select * from f join holes h (readcommittedlock) on 1 = 1", "could miss rows"),
        ("mssql", "select (select 1 from h with (index(a), repeatableread)) a", "could miss rows"),
        ("mssql", "select * from dbo.holes (readcommittedlock)", "could miss rows"),
        ("mssql", "select * from holes holdlock", "lock rows"),
        ("oracle", "select ids.nextval from dual", "change the database"),
        ("oracle", "select * from holes for update nowait", "lock rows"),
        ("mysql", "select * from holes into outfile 'x'", "cannot be parsed"),
        ("mysql", "select * from holes lock in share mode", "lock rows"),
        ("mysql", "select * from holes /*! for update */", "comment that MySQL would run"),
    ],
)
def test_only_a_single_select_is_admitted(backend, query, said):
    with pytest.raises(InputError, match=said):
        checked_query(query, DIALECTS[backend])


def test_the_name_of_a_hint_is_harmless_elsewhere():
    query = "select 'with (nolock)' as readcommitted from repeatableread [holdlock] with (nowait)"
    checked_query(f"{query} -- with (readcommittedlock)", DIALECTS["mssql"])


def queries(backend, query=None, types=TYPES):
    dialect = DIALECTS[backend]
    rows = (
        checked_query(query, dialect)
        if query
        else FromClause(table_named("qa.holes", dialect.fold))
    )
    return Queries(dialect, rows, types)


@pytest.mark.parametrize(
    ("backend", "table", "day"),
    [
        (
            "mssql",
            "[qa].[holes] AS ndescope_rows",
            "(DATEDIFF(DAY, '20000101', ndescope_rows.[Changed On]))",
        ),
        (
            "oracle",
            '"QA"."HOLES" ndescope_rows',
            """(TRUNC(CAST(ndescope_rows."Changed On" AS DATE)) - DATE '2000-01-01')""",
        ),
        ("mysql", "`qa`.`holes` AS ndescope_rows", "(TO_DAYS(ndescope_rows.`Changed On`))"),
    ],
)
def test_the_incremental_query(backend, table, day):
    column = re.search(r"ndescope_rows..Changed On.", day)[0]
    written = queries(backend, types={"Changed On": "DB_TYPE_DATE"})
    assert written.fetch(Binning("Changed On"), [(8, 9), None]) == (
        f"SELECT {day} AS ndescope_range, {column} FROM {table} "
        f"WHERE {day} BETWEEN 8 AND 9 OR {day} IS NULL"
    )


@pytest.mark.parametrize(
    ("backend", "total", "row_hash"),
    [
        (
            "mssql",
            "SUM(CAST(ndescope_hash AS DECIMAL(38, 0)))",
            "HASHBYTES('SHA2_256', (SELECT ndescope_rows.[id] AS c0, ndescope_rows.[Changed On] "
            "AS c1, ndescope_rows.[notes] AS c2 FOR JSON PATH, INCLUDE_NULL_VALUES))",
        ),
        (
            "oracle",
            "SUM(ndescope_hash)",
            """ORA_HASH(ORA_HASH(ndescope_rows."id") || ',' || """
            """ORA_HASH(ndescope_rows."Changed On")) AS""",
        ),
        ("mysql", "SUM(ndescope_hash)", "QUOTE(CAST(ndescope_rows.`notes` AS BINARY))), 256)"),
    ],
)
def test_the_checksum_hashes_every_column_that_it_can(backend, total, row_hash):
    types = TYPES if backend == "oracle" else dict.fromkeys(TYPES, "")
    sql = queries(backend, types=types).checksums(Binning("id", 64))
    assert f"COUNT(*), {total}" in sql.replace(" AS _col_1", "")
    assert row_hash in sql
    assert sql.endswith("ndescope_marked GROUP BY ndescope_range")


@pytest.mark.parametrize("backend", DIALECTS)
@pytest.mark.parametrize(
    "binning", [None, Binning("Changed On"), Binning("id", 64), Binning("notes", is_text=True)]
)
def test_every_query_parses_as_one_select(backend, binning):
    written = queries(backend, "with h as (select * from holes) select * from h order by id;")
    sent = [written.header(), written.extremes("id"), written.checksums(binning)]
    for sql in [*sent, written.fetch(binning, [(-3, 2), None])]:
        assert sqlglot.parse_one(sql, DIALECTS[backend].name).key == "select"


def test_the_users_words_are_sent_as_written():
    query = "SELECT nvl(a,0) a, to_char(d,'YYYY') y /* ; */ FROM holes h WHERE h.x(+) = ';'"
    assert f"(\n{query}\n) ndescope_rows" in queries("oracle", f"{query} ; -- end").header()


NOTES = "select cast(notes as ntext) n, isnull(a, N'é') b from h"
WITH = "with g (id) as (select top 9 id from holes order by id), h as (select * from g)"


@pytest.mark.parametrize(
    ("query", "before", "inside", "after"),
    [
        (f";{WITH} {NOTES} order by 1;", WITH, NOTES, ""),
        (f"{WITH} ({NOTES}) union ({NOTES}) order by 1", WITH, f"({NOTES}) union ({NOTES})", ""),
        (f"{NOTES} -- order by\norder by 1 option (maxdop 1)", "", NOTES, "option (maxdop 1)"),
        ("select top 5 a from h order by a", "", "select top 5 a from h order by a", ""),
        (f"{NOTES} order by 1 offset 0 rows", "", f"{NOTES} order by 1 offset 0 rows", ""),
        (
            "select rank() over (order by a) r from h",
            "",
            "select rank() over (order by a) r from h",
            "",
        ),
    ],
)
def test_sql_server_gets_the_users_words_each_where_they_may_stand(query, before, inside, after):
    sent = " ".join(queries("mssql", query).header().split())
    ours = f"SELECT ndescope_rows.* FROM ( {inside} ) AS ndescope_rows WHERE 1 = 0"
    assert sent == f"{before} {ours} {after}".strip()
