"""A SQLite file that a study names by its path. Oracle: the rows that each test inserts."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from ndescope.ingest.files.formats import sqlite
from ndescope.schemas.findings import InputError
from support.studies import check_study

SCRIPT = """
create table "ET results v1.2" (Date, job, Hole, Result);
insert into "ET results v1.2" values ('2022-03-01', 1, 1, 'pass'), ('2022-03-01', 1, 2, 'reject');
create table jobs (job, Serial);
insert into jobs values (1, '0007');
"""
FIELDS = '[fields]\ninspected_at = "Date"\nfeature_id = "Hole"\nresult = "Result"\n'


def study(folder, source):
    path = folder / "study.toml"
    path.write_text(
        f'[study]\ntitle = "T"\n[[sources]]\n{source}\n{FIELDS}serial_number = "Serial"'
    )
    return path


def database(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(SCRIPT)


def test_a_table_its_lookup_and_the_rows_in_its_log_are_read_under_any_name(tmp_path):
    (folder := tmp_path / "50% of #2").mkdir()
    with closing(sqlite3.connect(tmp_path / "live")) as connection:
        connection.executescript(f"pragma journal_mode = wal; {SCRIPT}")
        for ending in ("", "-wal"):
            shutil.copyfile(tmp_path / f"live{ending}", folder / f"mes %20 #1.bak{ending}")
    before = (folder / "mes %20 #1.bak").read_bytes()
    source = 'path = "MES %20 #1.bak"\ntable = "et results v1.2"\n'
    tally = check_study(study(folder, f'{source}lookups = [{{ table = "jobs", on = "job" }}]'))
    assert (tally.counts.inspections, tally.counts.crack_like) == (2, 1)
    assert (folder / "mes %20 #1.bak").read_bytes() == before
    with closing(sqlite._PrivateCopy(folder / "mes %20 #1.bak")) as copy:
        assert copy.execute("select * from jobs").fetchall() == [(1, "0007")]


def test_a_file_of_records_looks_up_a_query_in_a_sqlite_file(tmp_path):
    database(tmp_path / "mes.db")
    (tmp_path / "et.csv").write_text("Date,job,Hole,Result\n2022-03-01,1,1,reject\n")
    lookup = '{ path = "mes.db", query = "select * from jobs", on = "job" }'
    tally = check_study(study(tmp_path, f'path = "et.csv"\nlookups = [{lookup}]'))
    assert (tally.counts.inspections, tally.counts.crack_like) == (1, 1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ('path = "mes.db"', 'one of: "ET results v1.2", "jobs"'),
        ('path = "mes.db"\ntable = "job"', 'one of: "ET results v1.2", "jobs"'),
        ('path = "et.csv"\ntable = "jobs"', "is not a SQLite file"),
        ('path = "*.db"\ntable = "jobs"', "is read from one SQLite file"),
        ('path = "gone.db"\ntable = "jobs"', "no file matches"),
        ('path = "cut.db"\ntable = "jobs"', "malformed"),
    ],
)
def test_a_wrong_path_or_table_is_explained(tmp_path, source, message):
    database(tmp_path / "mes.db")
    (tmp_path / "cut.db").write_bytes((tmp_path / "mes.db").read_bytes()[:5000])
    (tmp_path / "et.csv").write_text("Date\n")
    with pytest.raises(InputError, match=message):
        check_study(study(tmp_path, source))
