"""A peer for `pipeline_speed.py`: prints n and x, with no validation, ledger or report."""

from pathlib import Path

import pandas as pd

NAMES = {"Part Number": "P/N", "Serial Number": "S/N", "Disposition": "Result"}
HOLE = ["P/N", "S/N", "Zone", "Hole"]

files = sorted(Path("exports").glob("*.csv"))
rows = pd.concat(pd.read_csv(file, dtype=str).rename(columns=NAMES) for file in files)
for column in ("Date", "Last Modified"):
    rows[column] = pd.to_datetime(rows[column])
rows = rows.sort_values("Last Modified").drop_duplicates(["Form ID", "Hole"], keep="last")
rows = rows[rows["Hole Type"] != "pass-through"]

initial = rows[(rows["Inspection Type"] == "Initial") & (rows["Date"] >= "2021-01-01")]
inspections = len(initial[initial["Status"] == "Closed"].drop_duplicates(HOLE))

hones = rows[rows["Inspection Type"] == "Post-Hone"]
passes = hones[(hones["Result"] != "Reject") & (hones["Status"] == "Closed")]
rejected = initial[initial["Result"] == "Reject"].groupby(HOLE)["Date"].max()
cleared = passes.groupby(HOLE)["Date"].max().reindex(rejected.index) >= rejected
any_initial = rows[(rows["Inspection Type"] == "Initial") & (rows["Result"] == "Reject")]
again = hones[hones["Result"] == "Reject"].set_index(HOLE).index
hone_only = again.difference(any_initial.set_index(HOLE).index)
print(inspections, (~cleared | rejected.index.isin(again)).sum() + len(hone_only))
