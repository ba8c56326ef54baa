"""Times `run` and `check` on the factory example, beside the least that a report could cost.

python benchmarks/start_up.py [--repeats 5]

The peer is a process that imports the libraries that a run needs, other than Prefect, and draws
one chart.
"""

import argparse
import shutil
import statistics
import tempfile
from pathlib import Path

from pipeline_speed import NDESCOPE, RUN, timed

PEER = """
import altair, cyclopts, duckdb, jinja2, numpy, pandera.polars, polars, pyarrow, pydantic
import scipy.special, sqlglot, vl_convert, xlsxwriter
chart = altair.Chart(altair.InlineData([{"x": 1}, {"x": 2}])).mark_bar().encode(x="x:Q")
vl_convert.vegalite_to_svg(chart.to_dict())
"""
WORK = {"peer": ("-c", PEER), "check": (*NDESCOPE, "check", "study.toml"), "run": RUN}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        timed(folder, *NDESCOPE, "demo", "--out", ".")
        # Otherwise `check` would start from the work that the demo's own run has saved.
        for saved in ("warehouse", "runs"):
            shutil.rmtree(folder / saved)
        rounds = []
        for _ in range(repeats):
            shutil.rmtree(folder / "out", ignore_errors=True)
            rounds.append({name: timed(folder, *command) for name, command in WORK.items()})
    seconds = {name: statistics.median(r[name].seconds for r in rounds) for name in WORK}
    for name, taken in seconds.items():
        memory = max(r[name].gib for r in rounds)
        print(f"{name:6}{taken:6.2f} s{memory:6.2f} GiB{taken / seconds['peer']:6.2f} of the peer")


if __name__ == "__main__":
    main()
