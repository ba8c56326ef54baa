"""Simulated per-feature exports of any size, for `pipeline_speed.py`.

Fifty holes a form over five years, one file a year. Of the forms, 8% are pass-through holes, 2% are
void, 2% are filed twice and 2% are exported again after an edit. Of the holes, 0.25% are rejected,
as in NASA's case study, and each of those is honed and inspected again.
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

HOLES = 50
ROWS_AT_ONCE = 10_000_000
START = datetime(2019, 1, 1)
MINUTES = 5 * 365 * 24 * 60
RENAMED_IN_2022 = {"P/N": "Part Number", "S/N": "Serial Number", "Result": "Disposition"}
STUDY = """\
[study]
title = "Benchmark"
simulated = true
start = 2021-01-01

[[sources]]
path = "exports/*.csv"

[fields]
form_id = ["Form ID"]
form_version = ["Form Version"]
updated_at = ["Last Modified"]
inspected_at = ["Date"]
status = ["Status"]
part_number = ["P/N", "Part Number"]
serial_number = ["S/N", "Serial Number"]
feature_group = ["Zone"]
feature_type = ["Hole Type"]
stage = ["Inspection Type"]
feature_id = ["Hole"]
result = ["Result", "Disposition"]

[values.status]
complete = ["Closed"]
abandoned = ["Void"]

[values.stage]
post_hone = ["Post-Hone"]

[values.result]
pass = ["Accept"]

[[exclude]]
name = "pass_through"
where = "feature_type = 'pass-through'"
reason = "Pass-through holes keep their inspection"
"""


def write_history(folder: Path, rows: int) -> None:
    """The study file and the yearly exports, with `rows` rows in all. A large year is split."""
    (folder / "exports").mkdir(parents=True)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    pieces = -(-rows // ROWS_AT_ONCE)
    for piece in range(pieces):
        minutes = (MINUTES * piece // pieces, MINUTES * (piece + 1) // pieces)
        history = _rows(rows // pieces, piece * ROWS_AT_ONCE // HOLES, minutes)
        for (year,), table in history.group_by(pl.col("Date").dt.year()):
            _write(table, folder / "exports" / f"et_{year}_{piece:02}.csv", renamed=year >= 2022)


def write_next_night(folder: Path, rows: int) -> None:
    """One more export, of the day after the history ends."""
    night = _rows(rows, first_form=90_000_000, minutes=(MINUTES, MINUTES + 24 * 60))
    _write(night, folder / "exports" / "et_night.csv", renamed=True)


def _rows(rows: int, first_form: int, minutes: tuple[int, int]) -> pl.DataFrame:
    rng = np.random.default_rng(first_form)
    count = rows // HOLES
    number = pl.col("number")
    date = pl.lit(START) + pl.duration(minutes="minute")
    forms = pl.DataFrame(
        {
            "number": first_form + np.arange(count),
            "minute": np.sort(rng.integers(*minutes, count)),
            "Status": rng.choice(["Closed", "Void"], count, p=[0.98, 0.02]),
            "P/N": rng.choice([f"{27391 + 1111 * i}-001" for i in range(6)], count),
            "Hole Type": rng.choice(["bolt", "pass-through"], count, p=[0.92, 0.08]),
        }
    ).select(
        pl.format("F{}", number).alias("Form ID"),
        pl.format("{}.0", date.dt.year() - 2018).alias("Form Version"),
        (date + timedelta(minutes=50)).alias("Last Modified"),
        date.alias("Date"),
        "Status",
        "P/N",
        number.cast(pl.String).str.zfill(8).alias("S/N"),
        pl.lit("FWD").alias("Zone"),
        "Hole Type",
        pl.lit("Initial").alias("Inspection Type"),
    )
    holes = forms.join(pl.DataFrame({"Hole": [f"H{i + 1}" for i in range(HOLES)]}), how="cross")
    results = pl.Series("Result", ["Accept", "Report", "Reject"])
    holes = holes.with_columns(results.gather(rng.choice(3, len(holes), p=[0.9875, 0.01, 0.0025])))
    honed = holes.filter(pl.col("Result") == "Reject")
    honed = honed.with_columns(
        pl.col("Form ID") + "-H",
        pl.col("Date", "Last Modified") + timedelta(hours=2),
        pl.lit("Post-Hone").alias("Inspection Type"),
        results.gather(rng.choice(3, len(honed), p=[0.83, 0.1, 0.07])),
    )
    twice = holes.filter(pl.col("S/N").str.contains("(13|63)$"))
    edited = holes.filter(pl.col("S/N").str.contains("(27|77)$"))
    extra = [
        honed,
        twice.with_columns(pl.col("Form ID") + "-2", pl.col("Date") + timedelta(minutes=5)),
        edited.with_columns(pl.col("Last Modified") + timedelta(hours=5)),
    ]
    return pl.concat([holes, *extra]).sort("Date", maintain_order=True).head(rows)


def _write(table: pl.DataFrame, path: Path, renamed: bool) -> None:
    names = RENAMED_IN_2022 if renamed else {}
    table.rename(names).write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")
