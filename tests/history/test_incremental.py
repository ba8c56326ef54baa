"""An incremental run equals a rebuild, and does not redo what has not changed."""

import json
import random
from dataclasses import replace

import polars as pl
import pytest

from ndescope.flows import run_study
from ndescope.history import vanished_rejections
from ndescope.ingest.files import load, read_tables
from ndescope.ingest.records import intake
from ndescope.sql.shortcuts import incremental
from support import plain_rules as plain
from support.studies import exclusion, form, ruling, write_csv, write_study

EXCLUSIONS = "".join(exclusion(where, name) for name, where in plain.EXCLUDED_TYPES.items())


def outputs(out):
    """All that a run writes."""
    result = json.loads((out / "result.json").read_text("utf-8"))
    files = [(out / name).read_bytes() for name in ("review.csv", "rejections.csv", "review.xlsx")]
    return result, pl.read_parquet(out / "ledger.parquet").rows(), files


@pytest.fixture
def calls(monkeypatch):
    """Notes the arguments of each call to a function, and lets the call go on."""

    def watch(module, name):
        noted, real = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: noted.append(a) or real(*a, **k))
        return noted

    return watch


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ids", "counts", "features"])
def test_after_any_changes_an_incremental_run_equals_a_rebuild(
    tmp_path, kind, no_charts, calls, monkeypatch
):
    # A rebuild has no memory of lost rejections, which test_memory.py tries.
    monkeypatch.setattr(
        vanished_rejections, "no_longer_shown", lambda earlier, present, *_: present.clear()
    )
    rng = random.Random(kind)
    rows = plain.random_rows(20, kind, forms=300)
    for row in rows:
        row["serial_number"] += rng.choice("abcdef")
    spare, rows = rows[:20], rows[20:]
    files = {
        "a.csv": rows[6::2],
        "b.csv": rows[7::2],
        "small.csv": rows[:3],
        "edited.csv": rows[3:6],
    }
    study = write_study(tmp_path, files, settings=plain.SETTINGS, tables=EXCLUSIONS)
    folder = tmp_path / "exports"
    moved = [{**row, "serial_number": "7a", "updated_at": "2022-04-01"} for row in rows[10:20]]
    changes = [
        lambda: write_csv(folder / "0 new.csv", spare[:8] + moved),
        lambda: write_csv(folder / "edited.csv", spare[8:] + rows[3:4]),
        lambda: [(folder / name).unlink() for name in ("small.csv", "0 new.csv")],
    ]
    run_study(study, tmp_path / "nightly")
    amended = calls(incremental, "judge_records")
    for number, change in enumerate(changes):
        change()
        run_study(study, tmp_path / "nightly")
        run_study(study, tmp_path / f"rebuild{number}")
        assert outputs(tmp_path / "nightly") == outputs(tmp_path / f"rebuild{number}")
    assert sum(isinstance(records, pl.DataFrame) for records, *_ in amended) == len(changes)


def test_only_new_files_are_parsed_unless_the_run_is_full(tmp_path, no_charts, calls, cli):
    study = write_study(tmp_path, {"a.csv": [form("1")]})
    run_study(study, tmp_path / "out")
    read, mapped = calls(load, "read_tables"), calls(intake, "map_fields")
    write_csv(tmp_path / "exports/b.csv", [form("2", 5, serial_number="2")])
    assert run_study(study, tmp_path / "out").counts.inspections == 15
    assert ([path.name for path, _ in read], len(mapped)) == (["b.csv"], 1)
    assert cli("run", study, "--out", tmp_path / "out", "--full")[0] == 0
    assert (len(read), len(mapped)) == (3, 3)


@pytest.mark.slow
def test_changes_to_the_study_and_rulings_are_noticed(tmp_path, no_charts):
    rows = [form("1", rejected_features="H1"), form("2", 5, serial_number="2", status="Odd")]
    void, closed = (f'[values.status]\n{code} = ["Odd"]\n' for code in ("abandoned", "complete"))
    studies = [
        ({"tables": void}, (10, 1)),
        ({"tables": closed}, (15, 1)),
        ({"tables": closed, "rulings": [ruling("H1", "cleared")]}, (15, 0)),
        ({"tables": closed + exclusion("serial_number = '1'")}, (5, 0)),
    ]
    for study, expected in studies:
        counts = run_study(write_study(tmp_path, rows, **study), tmp_path / "out").counts
        assert (counts.inspections, counts.crack_like) == expected


def test_unchanged_batch_is_read_again_when_its_files_date_order_changes(
    tmp_path, no_charts, monkeypatch
):
    def row_by_row(*arguments, **options):
        for table in read_tables(*arguments, **options):
            yield replace(table, batches=(r for b in table.batches for r in b.iter_slices(1)))

    monkeypatch.setattr(load, "read_tables", row_by_row)
    monkeypatch.setattr(load, "_CELLS_IN_A_PART", 1)
    monkeypatch.setattr(load, "_MAX_CELLS_OF_A_SMALL_TABLE", 0)
    found = []
    for telling in ("25/12/2021", "12/25/2021"):
        rows = [form("1", inspected_at="03/04/2022"), form("2", inspected_at=telling)]
        run_study(write_study(tmp_path, rows), tmp_path / "out")
        found.append(
            str(pl.read_parquet(tmp_path / "out/ledger.parquet")["inspected_at"][0].date())
        )
    assert found == ["2022-04-03", "2022-03-04"]


def test_damaged_cache_is_made_again(tmp_path, no_charts):
    study = write_study(tmp_path, [form("1", rejected_features="H1")])
    run_study(study, tmp_path / "out")
    before = outputs(tmp_path / "out")
    for path in (tmp_path / "out/warehouse/cache").glob("*.parquet"):
        pl.read_parquet(path).clear().write_parquet(path)
    run_study(study, tmp_path / "out")
    assert outputs(tmp_path / "out") == before
