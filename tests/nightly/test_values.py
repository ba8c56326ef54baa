"""Oracle: the literals that each test puts in the database. All exact."""

import pytest

from ndescope.ingest.databases import read_database
from ndescope.ingest.databases.values_to_text import format_value
from ndescope.schemas.fields import fold
from ndescope.schemas.study.sources import Source

POSTGRES_VALUES = {
    "'007'": "007",
    "''": None,
    "'Müller 100% :name ?; --'": "Müller 100% :name ?; --",
    "9007199254740993::bigint": "9007199254740993",
    "4.10::numeric": "4.10",
    "12.00::numeric": "12",
    "1e-7::numeric": "0.0000001",
    "0.1::float8 + 0.2::float8": "0.30000000000000004",
    "36::float8": "36",
    "'NaN'::float8": None,
    "true": "true",
    "date '2024-03-01'": "2024-03-01",
    "timestamp '2024-03-01 10:00:00.25'": "2024-03-01 10:00:00.250000",
    "timestamptz '2024-02-29 23:30:00-06'": "2024-03-01 05:30:00+00:00",
    "array['H1', null, 'H3']": "H1; H3",
    """'["H1", "H2"]'::jsonb""": "H1; H2",
    """'{"a": 1}'::json""": '{"a": 1}',
    "'00000000-0000-0000-0000-000000000007'::uuid": "00000000-0000-0000-0000-000000000007",
    "null::int": None,
    "E'a,\"b\"\\r\\n\\\\.'": 'a,"b"\r\n\\.',
    "' '::char(2)": "  ",
    "1e15::float8": "1000000000000000",
    "1.5e-7::float8": "1.5e-07",
    "'-0'::float8": "0",
    "0.1::float4": "0.1",
    "-0.50::numeric": "-0.50",
    "timestamp '2024-03-01 10:00:00'": "2024-03-01 10:00:00",
    "timestamptz '2024-03-01 10:00:00.5+05:30'": "2024-03-01 04:30:00.500000+00:00",
    "null::timestamptz": None,
    "decode('41ff', 'hex')": "0x41ff",
    "cast(1 as bit(1))": "1",
}


@pytest.fixture
def plant(postgres, monkeypatch):
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    return postgres


def test_postgres_types_become_text_that_reads_back_exactly(plant, nights):
    cells = ", ".join(f"{sql} as c{number}" for number, sql in enumerate(POSTGRES_VALUES))
    stored = nights.load(query=f"select {cells}")
    assert nights.rows(stored) == [tuple(POSTGRES_VALUES.values())]


def test_the_servers_own_styles_change_no_text(plant, nights):
    values = {
        **POSTGRES_VALUES,
        "interval '1 day 02:03:04'": "1 day, 2:03:04",
        "array[interval '90 minutes']": "1:30:00",
        "decode('41ff', 'hex')::text": "\\x41ff",
        "xmlbinary_is()": "base64",
        "'pg_class'::regclass": "pg_class",
    }
    plant.run("create function xmlbinary_is() returns text return current_setting('xmlbinary')")
    styles = "IntervalStyle=iso_8601 DateStyle=German extra_float_digits=-9 bytea_output=escape"
    others = "xmlbinary=hex quote_all_identifiers=on client_encoding=LATIN1 TimeZone='Asia/Tokyo'"
    for setting in f"{styles} {others}".split():
        plant.run(f"alter database {plant.owner_url.database} set {setting}")
    cells = ", ".join(f"{sql} as c{number}" for number, sql in enumerate(values))
    assert nights.rows(nights.load(query=f"select {cells}")) == [tuple(values.values())]


def test_copy_spells_as_the_drivers_own_values_do(plant, nights):
    """Oracle: psycopg's typed values, through the route that every other database takes."""
    plant.run(
        """create table holes as select n, n / 8.0 as exact, n % 2 = 0 as flag,
            (n - 99) / 7.0::float8 * 10 ^ (n % 40 - 20) as inexact,
            timestamp '2024-01-01' + n * interval '0.125 s' as clock,
            timestamptz '2024-01-01Z' + n * interval '99.01 h' as zoned
        from generate_series(1, 200) n"""
    )
    typed = plant.run("select * from holes")
    assert set(nights.rows(nights.load(decimal=","))) == {
        tuple(format_value(value, ",") for value in row) for row in typed
    }


def test_binary_ids_stay_apart_where_their_text_would_not(database, nights):
    ids = [b"ab", b"AB", b" ab", b"ab\n", b"\xff", b"\\xff", b"\x00"]
    kind = {"postgresql": "bytea", "mysql": "varbinary(16)"}.get(database.engine.name, "blob")
    database.run(f"create table holes (id {kind})")
    database.run("insert into holes values (:id)", [{"id": each} for each in ids])
    assert {fold(text) for (text,) in nights.rows(nights.load())} == {f"0x{i.hex()}" for i in ids}


def test_a_bit_column_is_0_or_1(database, nights):
    database.run("create table holes (deleted bit(1))")
    bit = "" if database.engine.name == "sqlite" else "b"
    database.run(f"insert into holes values ({bit}'1'), ({bit}'0'), (null)")
    assert set(nights.rows(nights.load())) == {("1",), ("0",), (None,)}


def test_the_hour_that_comes_twice_stays_two_hours(plant, nights):
    plant.run(f"alter database {plant.owner_url.database} set timezone = 'America/Chicago'")
    plant.run("create table holes (changed timestamptz)")
    plant.run("insert into holes values ('2024-11-03 06:30Z'), ('2024-11-03 07:30Z')")
    expected = [("2024-11-03 06:30:00+00:00",), ("2024-11-03 07:30:00+00:00",)]
    assert nights.rows(nights.load(cursor="changed")) == expected


def test_numbers_follow_the_decimal_mark_of_the_sources_text(plant, nights):
    stored = nights.load(query="select 1.234 as typed, '0,5' as written", decimal=",")
    assert (nights.rows(stored), stored.tables[0].decimal) == ([("1,234", "0,5")], ",")


@pytest.mark.parametrize(
    ("created", "written"),
    [
        ('"Form Data"', "Form Data"),
        ('"Holes"', "Holes"),
        ("holes", "HOLES"),
        ('"order"', "public.order"),
        ('"a.b"', '"a.b"'),
        ('"x; drop table y"', "x; drop table y"),
    ],
)
def test_a_table_is_only_ever_a_name(plant, nights, created, written):
    plant.run(
        f'create table {created} as select 1 as "^.*$", date \'2024-01-02\' as "On {{0}} ""%"'
    )
    stored = nights.load(table=written, cursor='on {0} "%')
    assert stored.tables[0].columns == ("^.*$", 'On {0} "%')
    assert nights.rows(stored) == [("1", "2024-01-02")]


def test_a_sqlite_column_may_mix_types_and_a_cursor_may_hold_anything(sqlite, nights, monkeypatch):
    monkeypatch.setenv("NDE_DB_URL", sqlite.url)
    sqlite.run("create table holes (id, changed)")
    sqlite.run(
        "insert into holes values ('007', '2024-01-02T03:04:05Z'), (7, 'soon'), (7.5, 20240102), "
        "(x'41', null), (1, '01/02/2024')"
    )
    assert set(nights.rows(nights.load(cursor="changed"))) == {
        ("007", "2024-01-02T03:04:05Z"),
        ("7", "soon"),
        ("7.5", "20240102"),
        ("0x41", None),
        ("1", "01/02/2024"),
    }


def test_an_edit_in_the_last_of_many_columns_is_noticed(database, nights):
    database.run(f"create table holes ({', '.join(f'c{n} int' for n in range(330))})")
    database.run("insert into holes (c0, c329) values (1, 1)")
    nights.load()
    database.run("update holes set c329 = 2")
    assert nights.rows(nights.load())[0][-1] == "2"


def test_a_query_may_have_ctes_comments_and_a_last_semicolon(database, nights):
    database.run("create table holes (id int, form varchar(9))")
    database.run("insert into holes values (1, 'F1%'), (2, 'G2'), (3, 'F3')")
    query = """-- Only the F forms
    with forms as (select * from holes where form like 'F%')
    select id, form from forms union all select 9, ':nine' order by id; -- that is all"""
    rows = nights.rows(nights.load(query=query, cursor="id"))
    assert rows == [("1", "F1%"), ("3", "F3"), ("9", ":nine")]


def test_read_database_numbers_the_rows_from_one(database):
    database.run("create table holes (form varchar(9))")
    database.run("insert into holes values ('F1'), ('F2')")
    for table in read_database(Source(url_env="NDE_DB_URL", table="holes")):
        rows = [row for batch in table.batches for row in batch.rows()]
    assert (table.columns, rows) == (("form",), [(1, "F1"), (2, "F2")])
