"""Times `ndescope run` beside two peers on the same simulated exports, each in its own process.

python benchmarks/pipeline_speed.py [--rows 1000000 10000000] [--repeats 3] [--no-peers]

The peers are DuckDB loading the files as text into a table on disk, and a pandas script that only
filters and counts. The pandas script is also the check: it must find the same n and x.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
DUCKDB_LOAD = """
import duckdb
with duckdb.connect("peer.duckdb") as connection:
    files = "read_csv('exports/*.csv', all_varchar = true, union_by_name = true)"
    connection.execute(f"create table raw as from {files}")
"""
NDESCOPE = ("-m", "ndescope.cli")
RUN = (*NDESCOPE, "run", "study.toml", "--out", "out", "--no-prefect")
RATIOS = (("first run", "DuckDB load"), ("first run", "pandas script"), ("next night", "first run"))


class Timing(NamedTuple):
    seconds: float
    gib: float
    printed: str


def timed(folder: Path, *arguments: str) -> Timing:
    """Seconds, peak GiB and output of one Python process. Needs Linux, for the memory."""
    start = time.perf_counter()
    command = [sys.executable, *arguments]
    # The libraries were compiled when they were installed, and so would ndescope have been.
    usual = {name: text for name, text in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with subprocess.Popen(
        command, cwd=folder, env=usual, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as child:
        printed = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(printed)
    return Timing(time.perf_counter() - start, usage.ru_maxrss / 2**20, printed)


def write_data(folder: Path, function: str, rows: int) -> None:
    """In a process of its own, since a child's peak memory starts from its parent's."""
    call = f"pipeline_data.{function}(pathlib.Path({str(folder)!r}), {rows})"
    timed(HERE, "-c", f"import pathlib, pipeline_data; {call}")


def one_round(folder: Path, rows: int, *, peers: bool) -> dict[str, Timing]:
    """A first run, the peers, and the next night's run."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    for name in ("peer.duckdb", "exports/et_night.csv"):
        (folder / name).unlink(missing_ok=True)
    found = {"first run": timed(folder, *RUN)}
    if peers:
        found["DuckDB load"] = timed(folder, "-c", DUCKDB_LOAD)
        found["pandas script"] = timed(folder, str(HERE.resolve() / "pipeline_pandas.py"))
        counts = json.loads((folder / "out/result.json").read_bytes())["counts"]
        ours = f"{counts['inspections']} {counts['crack_like']}"
        if ours != (theirs := found["pandas script"].printed.strip()):
            raise RuntimeError(f"n and x are {ours}, but pandas finds {theirs}")
    write_data(folder, "write_next_night", rows // 1000)
    return {**found, "next night": timed(folder, *RUN)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peers", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    for rows in options.rows:
        with tempfile.TemporaryDirectory() as scratch:
            write_data(Path(scratch), "write_history", rows)
            rounds = [
                one_round(Path(scratch), rows, peers=options.peers) for _ in range(options.repeats)
            ]
        seconds = {name: statistics.median(r[name].seconds for r in rounds) for name in rounds[0]}
        print(f"{rows:,} rows, median of {options.repeats}")
        for name, taken in seconds.items():
            print(f"  {name:14}{taken:7.1f} s{max(r[name].gib for r in rounds):6.2f} GiB")
        for top, bottom in RATIOS:
            if bottom in seconds:
                print(f"  {top} / {bottom}: {seconds[top] / seconds[bottom]:.2f}", flush=True)


if __name__ == "__main__":
    main()
