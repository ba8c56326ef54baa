"""Which run's alerts were the last to be sent. It is kept in the output folder, and moves with it.

Alerts are measured from that run, so neither a run by hand nor a failed night swallows one.
"""

import json
import os
from contextlib import suppress
from pathlib import Path

from prefect.client.orchestration import get_client

from ..history.kept_runs import WAREHOUSE, KeptRun, kept_runs
from ..history.output_files import write_outputs

# Hidden, so that it is never taken for an export in a folder that has had no run yet.
_FILE = ".told.json"


def last_told(out: Path, *, unless_known: int | None = None) -> int:
    """The run's number, or 0 for none.

    In a folder that was never told of, it is the run before `unless_known`, or else the last one.
    That is written down at once, so that it holds even if this night's alerts cannot be sent.
    """
    runs = kept_runs(out)
    path = out / WAREHOUSE / _FILE
    if not os.path.lexists(path):
        earlier = [run for run in runs if unless_known is None or run.number < unless_known]
        seals = _seals_on_the_server()
        told = [run for run in earlier if run.seal in seals] or earlier
        record_told(out, told[-1] if told else None)
    with suppress(OSError, ValueError, KeyError, TypeError):
        told_of = json.loads(path.read_bytes())
        for run in runs:
            if run.number == told_of["run"] and run.seal == told_of["seal"]:
                return run.number
    return 0  # In doubt, everything is told again.


def record_told(out: Path, run: KeptRun | None) -> None:
    """Note that all alerts up to this run have been sent."""
    content = {"run": run.number if run else 0, "seal": run.seal if run else None}
    write_outputs(out / WAREHOUSE, {_FILE: json.dumps(content)})


def _seals_on_the_server() -> set[str]:
    """Release 0.1 kept this in a Prefect variable, named after the folder's path."""
    with get_client(sync_client=True) as client:
        wanted = {"variables": {"name": {"like_": "ndescope-"}}}
        variables = client.request("POST", "/variables/filter", json=wanted).json()
    return {str(each["value"].get("seal")) for each in variables if isinstance(each["value"], dict)}
