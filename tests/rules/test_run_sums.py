"""Summing rows where they stand together gives what grouping them would."""

from datetime import datetime

import polars as pl
import pytest

from ndescope.schemas.record_listing import run_starts
from ndescope.sql.ledger import _run_totals


@pytest.mark.parametrize(
    ("values", "starts"),
    [
        ([], []),
        ([None], [1]),
        ([None, None], [1, 0]),
        (["a", "a", None, None, "a"], [1, 0, 1, 0, 1]),
    ],
)
def test_a_run_starts_wherever_a_value_changes(values, starts):
    table = pl.DataFrame(
        {"same": ["x"] * len(values), "value": values}, {"same": str, "value": str}
    )
    assert run_starts(table).cast(int).to_list() == starts


@pytest.mark.parametrize("height", [0, 5])
def test_totals_of_runs_equal_those_of_groups_even_without_dates(height):
    summed = ("source_rows", "features", "rejections", "reported")
    rows = pl.DataFrame(
        {
            "run": [1, 1, 2, 3, 3],
            "line": [9, 4, 2, 7, 8],
            "inspected_at": [
                datetime(1950, 1, 1),
                None,
                None,
                datetime(2021, 1, 2),
                datetime(2021, 1, 1),
            ],
            **{name: [1, None, 3, 4, place] for place, name in enumerate(summed)},
        }
    ).head(height)
    grouped = rows.group_by("run", maintain_order=True).agg(
        pl.sum(*summed), pl.min("line"), records=pl.len().cast(int), newest=pl.max("inspected_at")
    )
    totals = _run_totals(rows, run_starts(rows[["run"]]).arg_true())
    assert (totals.schema, totals.rows()) == (grouped[:, 1:].schema, grouped[:, 1:].rows())
