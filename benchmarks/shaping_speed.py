"""Times a run with a lookup, a computed column and limits, beside the same records kept flat.

python benchmarks/shaping_speed.py [--rows 10000000] [--repeats 3]

The records are those of `pipeline_data.py`. The shaped copy keeps each form's own columns in a
table of orders, splits the hole's id in two, and has a reading and a limit for the result.
"""

import argparse
import json
import shutil
import statistics
import tempfile
from pathlib import Path

import polars as pl
from pipeline_data import RENAMED_IN_2022, STUDY, write_history
from pipeline_speed import HERE, RUN, timed

OF_THE_ORDER = ["Form Version", "Status", "P/N", "S/N", "Zone", "Hole Type", "Inspection Type"]
SHAPING = """
[[sources.lookups]]
path = "orders.csv"
on = ["Form ID"]

[sources.computed]
Hole = '''"Ring" || "Place"'''

[sources.limits]
reject = '"Reading" >= "Limit"'
report = '"Reading" >= 25'

[fields]"""
LOWEST_READING = {"Accept": 0.0, "Report": 25.0, "Reject": 50.0}


def write_both(folder: Path, rows: int) -> None:
    """The flat study in `folder`/flat, and the shaped one in `folder`/shaped."""
    write_history(folder / "flat", rows)
    (folder / "shaped/exports").mkdir(parents=True)
    orders = []
    for path in sorted((folder / "flat/exports").iterdir()):
        old_names = {new: old for old, new in RENAMED_IN_2022.items()}
        flat = pl.read_csv(path, infer_schema=False).rename(old_names, strict=False)
        orders.append(flat.select("Form ID", *OF_THE_ORDER).unique("Form ID", maintain_order=True))
        lowest = pl.col("Result").replace_strict(LOWEST_READING)
        flat.select(
            *("Form ID", "Last Modified", "Date"),
            Ring=pl.col("Hole").str.head(1),
            Place=pl.col("Hole").str.slice(1),
            # An edit of a form keeps its readings, so each follows from its form and hole.
            Reading=(lowest + pl.struct("Form ID", "Hole").hash() % 24_000 / 1000).round(3),
            Limit=50,
        ).write_csv(folder / "shaped/exports" / path.name)
    pl.concat(orders).unique("Form ID", maintain_order=True).write_csv(folder / "shaped/orders.csv")
    study = STUDY.replace("\n[fields]", SHAPING).replace('result = ["Result", "Disposition"]\n', "")
    study = study.replace('[values.result]\npass = ["Accept"]\n', "")
    (folder / "shaped/study.toml").write_text(study, encoding="utf-8")


def first_run(folder: Path) -> tuple[float, float, dict[str, int]]:
    """Seconds, peak GiB and counts."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    seconds, memory, _ = timed(folder, *RUN)
    return seconds, memory, json.loads((folder / "out/result.json").read_bytes())["counts"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        call = f"shaping_speed.write_both(pathlib.Path({scratch!r}), {options.rows})"
        timed(HERE, "-c", f"import pathlib, shaping_speed; {call}")
        rounds = [
            {kind: first_run(Path(scratch, kind)) for kind in ("flat", "shaped")}
            for _ in range(options.repeats)
        ]
    if rounds[0]["flat"][2] != rounds[0]["shaped"][2]:
        raise RuntimeError(f"The counts differ: {rounds[0]}")
    print(f"{options.rows:,} rows, median of {options.repeats}")
    seconds = {kind: statistics.median(each[kind][0] for each in rounds) for kind in rounds[0]}
    for kind, taken in seconds.items():
        print(f"  {kind:8}{taken:7.1f} s{max(each[kind][1] for each in rounds):6.2f} GiB")
    ratio = seconds["shaped"] / seconds["flat"]
    print(f"  shaped / flat: {ratio:.2f} (target 1.5, {'met' if ratio <= 1.5 else 'MISSED'})")


if __name__ == "__main__":
    main()
