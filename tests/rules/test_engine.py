"""An instance of DuckDB that is used again keeps nothing of the use before."""

from queue import SimpleQueue

import duckdb
import polars as pl
import pytest

from ndescope.sql import engine
from ndescope.sql.engine import connect

STATE = """select
    (select count(*) from (show all tables)), getvariable('last_day'),
    current_setting('timezone'), current_setting('temp_directory')"""


@pytest.fixture(autouse=True)
def idle(monkeypatch):
    monkeypatch.setattr(engine, "_IDLE_INSTANCES", instances := SimpleQueue())
    return instances


def state():
    with connect(reuse=True) as connection:
        return connection.sql(STATE).fetchall()


def test_tables_and_settings_reach_neither_a_later_use_nor_one_beside_it(tmp_path, idle):
    clean = state()
    with connect(tmp_path, reuse=True) as connection:
        assert idle.empty()
        connection.register("frame", pl.DataFrame({"a": [1]}))
        connection.execute("""
            create table kept as from frame;
            set variable last_day = 1;
            set timezone = 'Pacific/Chatham';""")
        assert state() == clean
    with connect(reuse=True):
        assert state() == clean
    assert (state(), idle.qsize()) == (clean, 2)


def test_instance_that_failed_is_not_used_again(idle):
    with pytest.raises(duckdb.Error), connect(reuse=True) as connection:
        connection.execute("from nowhere")
    assert idle.empty()


def test_spill_goes_to_the_folder_of_this_use_and_is_removed(tmp_path, idle):
    state()
    with connect(tmp_path, reuse=True) as connection:
        connection.execute("set threads = 1; set memory_limit = '20MB'")
        connection.execute("create table t as select repeat('x', 99) || i from range(400000) r(i)")
        assert any((tmp_path / "spill").iterdir())
    assert idle.empty()
    assert not (tmp_path / "spill").exists()
