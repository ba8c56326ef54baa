"""Oracle: the counts of a random history, worked out from the history itself."""

import json
import random

import duckdb
import polars as pl
import pytest

from ndescope.fixtures.examples import EXAMPLES
from ndescope.flows import run_study
from ndescope.flows.commands.init import draft_from_files
from ndescope.schemas.study.read_options import ReadOptions
from support import shapes
from support.studies import check_study, counts_of


def laid_out(folder, shape, seed):
    history = shapes.random_history(seed)
    study = shapes.write_files(folder, *shape(history, random.Random(seed)))
    return study, shapes.true_counts(history)


@pytest.mark.slow
@pytest.mark.parametrize("shape", shapes.SHAPES, ids=lambda shape: shape.__name__)
def test_the_same_history_gives_the_same_counts_in_every_shape(tmp_path, shape):
    study, truth = laid_out(tmp_path, shape, seed=1)
    assert counts_of(check_study(study)) == truth


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        shape
        for shape in shapes.SHAPES
        if shape not in (shapes.no_header, shapes.orders_and_readings)
    ],
    ids=lambda shape: shape.__name__,
)
def test_an_unedited_draft_of_another_history_gives_its_counts(tmp_path, shape):
    _, truth = laid_out(tmp_path, shape, seed=4)
    draft_from_files(tmp_path / "data", ReadOptions(), tmp_path / "draft.toml")
    assert counts_of(check_study(tmp_path / "draft.toml")) == truth


def test_the_demo_shop_keeps_its_provenance_and_follows_a_changed_lookup(
    tmp_path, cli, monkeypatch
):
    monkeypatch.setattr("ndescope.flows.steps.descope.render_report", lambda *_, **__: "")
    for name, content in EXAMPLES["shop"].inputs().items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    study, out = tmp_path / "study.toml", tmp_path / "out"
    result = run_study(study, out)
    assert counts_of(result) == (5760, 16, 2, 11, 3, 3)
    assert any("orders/orders.csv that has the same" in step.what for step in result.audit.shaping)

    orders = (tmp_path / "orders/orders.csv").read_text().splitlines()
    story = next(each for each in result.audit.stories if each.source == "orders/results.csv")
    line = next(n for n, row in enumerate(orders, 1) if f",{story.serial_number},CLSD" in row)
    assert f"line {story.line}, with orders/orders.csv, line {line})" in story.story
    _, said = cli(
        "explain", "--serial", story.serial_number, "--hole", story.feature_id, "--out", out
    )
    assert f"orders/orders.csv, line {line}: ORDER_NO=" in said
    _, said = cli("explain", "--serial", "0002", "--hole", "5", "--out", out)
    assert 'SN0002.xlsx [Report], line 11: Hole="5"' in said
    assert 'SN0002.xlsx [Report], line 3: Part No="7741-3", S/N="0002"' in said
    with duckdb.connect(out / "warehouse.duckdb", read_only=True) as warehouse:
        query = """select count(*), count(*) filter (_file like '%SN' || "S/N" || '%') from raw"""
        assert warehouse.sql(query + " where _file like 'forms%'").fetchall() == [(2880, 2880)]

    # One order is cancelled, and every other moves up a line.
    orders[-1] = orders[-1].replace("CLSD", "CANC")
    (tmp_path / "orders/orders.csv").write_text("\n".join([orders[0], *orders[2:], orders[1]]))
    assert run_study(study, out).counts.inspections == 5760 - 48
    run_study(study, tmp_path / "rebuilt")
    incremental, rebuilt = (
        (
            json.loads((each / "result.json").read_bytes()),
            pl.read_parquet(each / "ledger.parquet").rows(),
        )
        for each in (out, tmp_path / "rebuilt")
    )
    assert incremental == rebuilt
