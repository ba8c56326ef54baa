"""Bad settings are bad input, transient faults are retried, and no password is ever shown."""

import socket
import sqlite3
import sys
import traceback
from urllib.parse import quote

import pytest

from ndescope.ingest.databases import load_tables, postgres_copy
from ndescope.ingest.databases.ranges import RangeChecksum
from ndescope.ingest.databases.snapshot import Snapshot, TableReader
from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import load_study
from ndescope.schemas.toml_edits import apply_edits
from support.postgres import PASSWORD

DROP_READERS = """select pg_terminate_backend(pid, 5000) from pg_stat_activity
where usename = 'reader' and datname = current_database()"""


@pytest.fixture
def plant(postgres, monkeypatch):
    monkeypatch.setenv("NDE_DB_URL", postgres.url)
    postgres.run(
        "create table holes as select id, 'F' || id as form from generate_series(1, 90) id"
    )
    return postgres


@pytest.fixture
def closed_port():
    """An address on this machine at which nothing listens."""
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unheard.getsockname()[1]}"


def refusal(nights, kind=InputError, **keys):
    """All that Python would print of the error, with its findings and any errors behind it."""
    with pytest.raises(kind) as caught:
        nights.load(**keys)
    shown = "".join(traceback.format_exception_only(caught.value))
    shown += repr(getattr(caught.value, "findings", ""))
    behind = caught.value.__context__
    return shown if caught.value.__suppress_context__ or not behind else shown + repr(behind)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"url_env": None}, "exactly one of path"),
        ({"path": "*.csv"}, "exactly one of path"),
        ({"table": None}, "either table or query"),
        ({"table": "holes", "query": "select 1"}, "either table or query"),
        ({"url_env": None, "path": "*.csv", "table": None, "cursor": "day"}, "only to databases"),
        ({"sheet": "One"}, "sheet applies only to files"),
        ({"look_back": 9}, "look_back needs a cursor"),
        ({"url_env": "$NDE_DB_URL"}, "with no $ or %"),
        ({"url_env": "NOT_SET_ANYWHERE"}, "line 5: the environment variable NOT_SET_ANYWHERE is"),
        ({"url_env": None, "url_secret": "plant"}, "no Prefect server is set"),
    ],
)
def test_keys_that_make_no_source(nights, keys, said):
    assert said in refusal(nights, **keys)


@pytest.mark.parametrize("key", ["url", "url_env", "url_secret", "path", "table", "cursor", "typo"])
@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@HOST/plant",
        "postgresql://HOST/plant?user=me&password=hunter2",
        "Driver={SQL Server};Uid=me;Pwd=hunter2",
        "host=HOST password=hunter2",
    ],
)
def test_a_password_in_the_study_file_is_refused_unseen(nights, closed_port, key, url):
    said = refusal(nights, **{key: url.replace("HOST", closed_port)})
    assert "holds a database password" in said
    assert "hunter2" not in said


def test_a_password_in_a_comment_is_refused_too(plant, nights):
    nights.load()
    path = nights.folder / "study.toml"
    path.write_text(f"# {plant.url}\n{path.read_text('utf-8')}", "utf-8")
    with pytest.raises(InputError, match="line 1: this line holds a database password"):
        load_tables(load_study(path), 0, nights.store, [])


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("hunter2", "does not hold a database URL"),
        ("postgresql://127.0.0.1:hunter2/plant", "does not hold a database URL"),
        ("postgresql://me:x@hunter2@HOST/plant", "write @ as %40"),
        ("access://me:hunter2@HOST/plant", "not supported"),
        ("postgresql+nothing://me:hunter2@HOST/plant", "is not installed"),
        ("postgresql+asyncpg://me:hunter2@HOST/plant", "asynchronous"),
        ("oracle://me:hunter2@HOST/plant", 'pip install "ndescope[oracle]"'),
        ("mssql://me:hunter2@HOST/plant", 'pip install "ndescope[sqlserver]"'),
        ("mysql://me:hunter2@HOST/plant", 'pip install "ndescope[mysql]"'),
        ("sqlite:///missing.db", "there is no SQLite file"),
        ("sqlite:///study.toml", "not a database"),
    ],
)
def test_a_url_that_cannot_be_used(nights, monkeypatch, closed_port, url, said):
    for driver in ("oracledb", "pyodbc", "pymysql"):
        monkeypatch.setitem(sys.modules, driver, None)
    monkeypatch.chdir(nights.folder)
    monkeypatch.setenv("NDE_DB_URL", url.replace("HOST", closed_port))
    message = refusal(nights)
    assert said in message
    assert "hunter2" not in message
    assert not (nights.folder / "missing.db").exists()


def test_a_wrong_login_is_bad_input_and_is_not_tried_again(plant, nights, monkeypatch, caplog):
    monkeypatch.setenv("NDE_DB_URL", plant.url.replace("s3cret", "hunter2"))
    message = refusal(nights)
    assert "password authentication failed" in message
    assert "hunter2" not in message
    monkeypatch.setenv("NDE_DB_URL", plant.url.replace("/plant", "/nowhere"))
    assert "does not exist" in refusal(nights)
    assert "Trying again" not in caplog.text


def test_a_new_password_is_not_stored_and_costs_no_full_read(plant, nights, monkeypatch, fetched):
    first = nights.load()
    assert "s3cret" not in first.model_dump_json()
    in_userinfo = f":{quote(PASSWORD, safe='')}@"
    joint = "&" if "?" in plant.url else "?"
    as_option = f"{plant.url.replace(in_userinfo, '@')}{joint}password={quote(PASSWORD, safe='')}"
    monkeypatch.setenv("NDE_DB_URL", f'"{as_option.replace("postgresql:", "postgres:")}"')
    assert nights.load() == first
    assert sum(fetched) == 90


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"table": "hole"}, 'line 6: the table cannot be read: relation "hole" does not exist.'),
        ({"table": "a.b.c.d"}, "is not a table's name"),
        ({"query": "select nope from holes"}, 'column "nope" does not exist'),
        ({"query": "select id, id from holes"}, '"id" stands twice'),
        ({"query": "select 1 as __line__"}, "cannot be used"),
        ({"query": "select 1 / (id - 90) as ratio from holes"}, "division by zero"),
        ({"query": "select date 'infinity' as until"}, "infinity"),
        (
            {"cursor": "idd"},
            'line 7: the cursor "idd" is not among the columns.\nDid you mean "id"',
        ),
        ({"cursor": "form"}, "not times or numbers"),
    ],
)
def test_a_table_or_query_that_cannot_be_read(plant, nights, keys, said):
    assert said in refusal(nights, **keys)


def test_the_edit_for_a_misspelt_cursor_settles_it(plant, nights):
    with pytest.raises(InputError) as raised:
        nights.load(cursor="idd")
    (finding,), path = raised.value.findings, nights.folder / "study.toml"
    assert finding.place.key == ("sources", 0, "cursor")
    path.write_text(apply_edits(path.read_text("utf-8"), finding.fixes[0]), "utf-8")
    assert load_tables(load_study(path), 0, nights.store, [])[None].rows == 90


def test_the_connection_cannot_write_even_with_the_right_to(plant, nights, monkeypatch):
    plant.run("create function wipe() returns int as 'delete from holes returning 1' language sql")
    monkeypatch.setenv("NDE_DB_URL", plant.owner_url.render_as_string(hide_password=False))
    assert "read-only transaction" in refusal(nights, query="select wipe()")
    assert plant.run("select count(*) from holes") == [(90,)]


def test_what_is_committed_during_a_load_waits_for_the_next(database, nights, monkeypatch):
    database.run("create table holes (id int)")
    database.run("insert into holes values (1), (2)")
    checksums = TableReader.checksums

    def checksum_then_commit(self, binning):
        found = checksums(self, binning)
        database.run("update holes set id = id + 10")
        return found

    with monkeypatch.context() as patch:
        patch.setattr(TableReader, "checksums", checksum_then_commit)
        assert nights.rows(nights.load(cursor="id")) == [("1",), ("2",)]
    assert nights.rows(nights.load(cursor="id")) == [("11",), ("12",)]


def test_a_source_and_its_lookups_are_read_in_one_snapshot(plant, nights, monkeypatch):
    plant.run("create table forms as select 'F1' as form, 'old' as part")
    nights.load()
    path = nights.folder / "study.toml"
    lookup = '[[sources.lookups]]\nquery = "select * from forms"\non = ["form"]\n'
    path.write_text(path.read_text("utf-8").replace("[fields]", f"{lookup}[fields]"), "utf-8")
    checksums = TableReader.checksums
    with monkeypatch.context() as patch:
        edit = "update forms set part = 'new'"
        patch.setattr(TableReader, "checksums", lambda *given: plant.run(edit) or checksums(*given))
        loaded = load_tables(load_study(path), 0, nights.store, [])
    assert (loaded[None].rows, nights.rows(loaded[0])) == (90, [("F1", "old")])
    assert loaded[0].name == "lookup query 1.1 in NDE_DB_URL"
    plant.run("drop table forms")
    with pytest.raises(InputError, match='relation "forms" does not exist'):
        load_tables(load_study(path), 0, nights.store, [])


def drop_connections(monkeypatch, plant, times):
    """The server ends the connection after the first batch, and the table changes meanwhile."""
    stream, left = Snapshot.stream, [times]

    def interrupted(self, sql, types, mark, take):
        due = [True] if left[0] else []

        def take_then_drop(rows):
            take(rows)
            if due and due.pop():
                left[0] -= 1
                plant.run(DROP_READERS)
                plant.run("delete from holes where id = 1")

        # The server is still sending, as it has far more to send than a socket holds.
        padding = "select null, 0, repeat('x', 9999) from generate_series(1, 9999)"
        stream(self, f"{sql} union all {padding}" if left[0] else sql, types, mark, take_then_drop)

    monkeypatch.setattr(postgres_copy, "_BATCH_BYTES", 30)
    monkeypatch.setattr(Snapshot, "stream", interrupted)


def test_a_dropped_connection_is_retried_from_a_fresh_snapshot(plant, nights, monkeypatch):
    drop_connections(monkeypatch, plant, times=2)
    rows = nights.rows(nights.load(cursor="id"))
    assert sorted(int(row[0]) for row in rows) == list(range(2, 91))


def test_a_fault_that_lasts_leaves_the_next_load_right(plant, nights, monkeypatch):
    nights.load(cursor="id")
    plant.run("update holes set form = 'G'")
    drop_connections(monkeypatch, plant, times=4)
    assert "could not be read in 4 tries" in refusal(nights, ConnectionError, cursor="id")
    assert set(nights.rows(nights.load(cursor="id"))) == {(str(n), "G") for n in range(2, 91)}


def test_a_server_that_is_down_is_a_connection_error(nights, monkeypatch, closed_port):
    monkeypatch.setenv("NDE_DB_URL", f"postgresql://me:hunter2@{closed_port}/plant")
    assert "hunter2" not in refusal(nights, ConnectionError)


def test_a_name_in_a_failure_to_connect_does_not_make_it_a_refusal(nights, monkeypatch):
    monkeypatch.setenv("NDE_DB_URL", f"postgresql:///plant?host={nights.folder}/certificates")
    assert "could not be read in 4 tries" in refusal(nights, ConnectionError)


def test_a_locked_sqlite_file_is_a_connection_error(nights, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.files.formats.sqlite._BUSY_SECONDS", 0)
    monkeypatch.setenv("NDE_DB_URL", f"sqlite:///{nights.folder / 'plant.db'}")
    writer = sqlite3.connect(nights.folder / "plant.db")
    writer.executescript("create table holes (id); insert into holes values (1); begin exclusive")
    assert "database is locked" in refusal(nights, ConnectionError)
    writer.close()
    assert nights.load().rows == 1


def test_a_query_that_never_gives_the_same_rows_is_not_believed(plant, nights):
    query = "select id from generate_series(1, 9000) id where random() < 0.5"
    assert "changed while" in refusal(nights, ConnectionError, query=query, cursor="id")


ENDLESS = {
    "postgresql": "select count(*) as n from holes, pg_sleep(60)",
    "sqlite": "with recursive r(n) as (select 1 union all select n from r) select count(*) from r",
    "mysql": "select count(*) as n from holes where sleep(60) = 0",
}


def test_a_query_is_stopped_at_its_time_limit_and_not_tried_again(database, nights, caplog):
    database.run("create table holes (id int)")
    database.run("insert into holes values (1)")
    query = ENDLESS[database.engine.name]
    said = refusal(nights, ConnectionError, query=query, query_minutes=0.005)
    assert "a query took more than its 0.005 minutes" in said
    assert "Trying again" not in caplog.text


def test_an_error_after_good_rows_is_not_taken_for_their_end(plant, nights, monkeypatch):
    plant.run("create view ratios as select id, 1 / (id - 90) as ratio from holes")
    monkeypatch.setattr(TableReader, "checksums", lambda *_: {None: RangeChecksum(89, 0)})
    assert "division by zero" in refusal(nights, table="ratios")
