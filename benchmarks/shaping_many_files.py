"""Times a run on a workbook for each form, beside the same records in one CSV file.

python benchmarks/shaping_many_files.py [--forms 600 6000] [--repeats 3] [--layout form]

Each simulated form has 92 holes, so 600 of them are about the size of NASA's case study. With
`--layout wide`, each workbook holds a plain table in place of a paper form.
"""

import argparse
import csv
import json
import random
import shutil
import statistics
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from pipeline_speed import HERE, RUN, timed

HOLES = 92
HEADER = ["Report No", "Part No", "S/N", "Date", "Hole", "Result"]
STUDY = """\
[study]
title = "Benchmark"
simulated = true

[[sources]]
{source}

[fields]
form_id = ["Report No"]
part_number = ["Part No"]
serial_number = ["S/N"]
inspected_at = ["Date"]
feature_id = ["Hole"]
result = ["Result"]

[values.result]
pass = ["Accept"]
"""
TARGETS = {600: {"workbooks": 1.5}, 6000: {"workbooks": 4, "next night": 1.3}}


def write_forms(folder: Path, forms: int, layout: str) -> None:
    """The studies in `folder`/one and `folder`/many, and one more form as tonight.xlsx."""
    from ndescope.fixtures.shop_files import workbook

    (folder / "one").mkdir(parents=True)
    (folder / "many/forms").mkdir(parents=True)
    sources = {"one": 'path = "et.csv"', "many": f'path = "forms"\nlayout = "{layout}"'}
    for name, source in sources.items():
        (folder / name / "study.toml").write_text(STUDY.format(source=source), encoding="utf-8")
    chance = random.Random(forms)
    with (folder / "one/et.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerow(HEADER)
        for number in range(forms + 1):
            day = datetime(2021, 1, 1) + timedelta(days=number * 1095 // forms)
            own = [f"R{number}", f"7741-{number % 3}", f"{number:05}", day]
            holes = [
                [n + 1, "Reject" if chance.random() < 0.002 else "Accept"] for n in range(HOLES)
            ]
            flat = [own + hole for hole in holes]
            labels = [[f"{name}:", value] for name, value in zip(HEADER, own, strict=False)]
            rows = [*labels, [], HEADER[4:], *holes] if layout == "form" else [HEADER, *flat]
            name = "tonight.xlsx" if number == forms else f"many/forms/{number:05}.xlsx"
            (folder / name).write_bytes(workbook("Report", rows))
            csv.writer(file).writerows(flat if number < forms else [])


def one_round(folder: Path) -> dict[str, tuple[float, float, str]]:
    """The one file, the workbooks, and the next night with one more workbook."""
    one, many, added = folder / "one", folder / "many", folder / "many/forms/tonight.xlsx"
    added.unlink(missing_ok=True)
    for study in (one, many):
        shutil.rmtree(study / "out", ignore_errors=True)
    found = {"one CSV": timed(one, *RUN), "workbooks": timed(many, *RUN)}
    counts = [json.loads((each / "out/result.json").read_bytes())["counts"] for each in (one, many)]
    if counts[0] != counts[1]:
        raise RuntimeError(f"The counts differ: {counts}")
    shutil.copyfile(folder / "tonight.xlsx", added)
    return {**found, "next night": timed(many, *RUN)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--forms", type=int, nargs="+", default=list(TARGETS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--layout", choices=["form", "wide"], default="form")
    options = parser.parse_args()
    for forms in options.forms:
        with tempfile.TemporaryDirectory() as scratch:
            call = f"write_forms(pathlib.Path({scratch!r}), {forms}, {options.layout!r})"
            timed(HERE, "-c", f"import pathlib; from shaping_many_files import *; {call}")
            rounds = [one_round(Path(scratch)) for _ in range(options.repeats)]
        seconds = {name: statistics.median(r[name][0] for r in rounds) for name in rounds[0]}
        print(f"{forms:,} forms, median of {options.repeats}")
        for name, taken in seconds.items():
            print(f"  {name:12}{taken:7.1f} s{max(r[name][1] for r in rounds):6.2f} GiB")
        for name in ("workbooks", "next night"):
            ratio, target = seconds[name] / seconds["one CSV"], TARGETS.get(forms, {}).get(name)
            verdict = (
                f" (target {target}, {'met' if ratio <= target else 'MISSED'})" if target else ""
            )
            print(f"  {name} / one CSV: {ratio:.2f}{verdict}", flush=True)


if __name__ == "__main__":
    main()
