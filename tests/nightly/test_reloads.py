"""A plant empties and reloads its tables while PostgreSQL is being read.

Oracle: each table has 100 rows before the reload and after it, so no other count is ever true.
"""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy.exc import OperationalError

from ndescope.ingest.databases import load_tables, read_database
from ndescope.ingest.databases.snapshot import Snapshot
from ndescope.schemas.study.sources import Source
from ndescope.schemas.study.study_file import load_study
from support.nightly import eventually
from support.postgres import standby_of

FILL = "insert into {} select generate_series(1, 100)"
RELOAD = f"truncate {{0}}; {FILL.format('{0}')}"
SWAP = f"alter table hid.holes rename to old; alter table hid.spare rename to holes; {FILL}"
PLANT = [
    "create schema hid",
    *(f"create table {name} (id int)" for name in ('"Holes"', "forms", "hid.holes", "hid.spare")),
    "create table parted (id int) partition by range (id)",
    "create table hid.part partition of parted default",
    "create table columns (id int, secret int)",
    *map(FILL.format, ('"Holes"', "forms", "hid.holes", "parted", "columns")),
    "create view hid.inner_view as select * from hid.holes",
    "create view outer_view as select * from hid.inner_view",
    "create materialized view summary as select * from forms",
    """create function hidden() returns setof int language plpgsql security definer
    as 'begin return query select id from hid.holes; end'""",
    'grant select on "Holes", forms, parted, outer_view, summary to public',
    "grant select (id) on columns to public",
]
WAITING = "select count(*) from pg_locks where not granted"


def log_in_as_clerk(database, monkeypatch):
    url = database.owner_url.set(username=f"clerk_of_{database.owner_url.database}")
    monkeypatch.setenv("NDE_DB_URL", url.render_as_string())


@pytest.fixture
def plant(postgres, monkeypatch):
    """The login has only SELECT, and nothing at all on the schema hid."""
    for statement in [f"create role clerk_of_{postgres.owner_url.database} login", *PLANT]:
        postgres.run(statement)
    log_in_as_clerk(postgres, monkeypatch)
    return postgres


def reloading(patch, plant, statements):
    """Tries the statements once, just after the snapshot is taken. Gives what became of them."""
    outcomes, columns = [], Snapshot.columns

    def reload_first(self, sql):
        if not outcomes:
            self.rows("select 1")
            try:
                plant.run(f"set local lock_timeout = 20; {statements}")
                outcomes.append("reloaded")
            except OperationalError:
                outcomes.append("held up")
        return columns(self, sql)

    patch.setattr(Snapshot, "columns", reload_first)
    return outcomes


def test_a_reload_waits_for_the_load_or_the_load_starts_again(plant, nights, caplog):
    shadowed = "with forms as (select * from forms), b as (select 1) select * from forms"
    cases = [
        ({"table": "Holes"}, RELOAD.format('"Holes"'), "held up"),
        ({"table": "public.FORMS"}, RELOAD.format("forms"), "held up"),
        ({"table": "outer_view"}, RELOAD.format("hid.holes"), "held up"),
        ({"table": "parted"}, RELOAD.format("hid.part"), "held up"),
        ({"query": shadowed}, RELOAD.format("forms"), "held up"),
        (
            {"query": "select id from summary where id in (select id from Public.Outer_View)"},
            RELOAD.format("hid.holes"),
            "held up",
        ),
        ({"table": "summary"}, "refresh materialized view summary", "reloaded"),
        ({"query": "select id from columns"}, RELOAD.format("columns"), "reloaded"),
        ({"query": "select * from hidden()"}, RELOAD.format("hid.holes"), "reloaded"),
        ({"query": "select * from hidden()"}, SWAP.format("hid.holes"), "reloaded"),
    ]
    for keys, statements, outcome in cases:
        caplog.clear()
        with pytest.MonkeyPatch.context() as patch:
            outcomes = reloading(patch, plant, statements)
            assert (nights.load(full=True, **keys).rows, outcomes) == (100, [outcome]), keys
        assert caplog.text.count("rewritten or replaced") == (outcome == "reloaded"), keys

    # A ticket log is read this way.
    with pytest.MonkeyPatch.context() as patch:
        outcomes = reloading(patch, plant, RELOAD.format("forms"))
        tables = read_database(Source(url_env="NDE_DB_URL", table="forms"))
        assert ([table.collect().height for table in tables], outcomes) == ([100], ["held up"])


def test_a_load_waits_out_a_reload_of_its_lookup_and_holds_no_lock_meanwhile(plant, nights, caplog):
    nights.load(table="parted")
    path = nights.folder / "study.toml"
    lookup = '[[sources.lookups]]\ntable = "forms"\non = ["id"]\n'
    path.write_text(path.read_text("utf-8").replace("[fields]", f"{lookup}[fields]"), "utf-8")
    with ThreadPoolExecutor() as pool, plant.engine.connect() as job:
        job.exec_driver_sql(f"begin; {RELOAD.format('forms')}")
        load = pool.submit(load_tables, load_study(path), 0, nights.store, [])
        eventually(lambda: plant.run(WAITING) == [(1,)] or load.done())
        job.exec_driver_sql(f"lock parted nowait; {RELOAD.format('parted')}; commit")
    assert [table.rows for table in load.result().values()] == [100, 100]
    assert "Trying again" not in caplog.text


def test_a_standby_can_be_read_and_holds_back_the_reload(plant, nights, monkeypatch):
    with standby_of(plant) as standby:
        assert standby.run("select pg_is_in_recovery()") == [(True,)]
        log_in_as_clerk(standby, monkeypatch)
        columns = Snapshot.columns

        def reload_first(self, sql):
            self.rows("select 1")
            plant.run(RELOAD.format("hid.holes"))
            eventually(lambda: standby.run(WAITING) == [(1,)])
            return columns(self, sql)

        monkeypatch.setattr(Snapshot, "columns", reload_first)
        assert nights.load(table="outer_view").rows == 100
