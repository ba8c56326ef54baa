"""Records the last run whose alerts were delivered, both as events and to each address.

New alerts are computed against that run, so none is lost to a manual run or a failed night. The
record is a file in the output folder, and moves with it.
"""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from prefect.client.orchestration import get_client

from ...history.kept_runs import WAREHOUSE, KeptRun, kept_runs
from ...history.output_files import write_outputs
from .job_settings import FIRST_WEBHOOK

# Hidden, so that it is never taken for an export in a folder that has had no run yet.
_MARKS = ".told.json"


def last_announced(out: Path, *, before: int | None = None) -> int:
    """The number of the last run whose events were sent, or 0 for none.

    In a folder that has no record of it, it is the last run `before` that number, or the last of
    all. That is written down at once, so that it holds even if tonight's alerts cannot be sent.
    """
    runs = kept_runs(out)
    if not os.path.lexists(out / WAREHOUSE / _MARKS):
        earlier = [run for run in runs if before is None or run.number < before]
        seals = _seals_on_the_server()
        announced = [run for run in earlier if run.seal in seals] or earlier
        _write(out, _mark(announced[-1] if announced else None))
    return _number(_read(out), runs)


def last_sent(out: Path, address_id: str) -> int:
    """The number of the last run whose alerts this address was sent, or 0 for a new address."""
    return _number(_of_addresses(_read(out)).get(address_id, {}), kept_runs(out))


def mark_announced(run: KeptRun) -> None:
    """Note that the events up to this run have been sent."""
    _write(run.out, {**_mark(run), "addresses": _of_addresses(_read(run.out))})


def mark_sent(run: KeptRun, address_id: str) -> None:
    """Note that this address has had all the alerts up to this run."""
    marks = _read(run.out)
    _write(run.out, {**marks, "addresses": {**_of_addresses(marks), address_id: _mark(run)}})


def _of_addresses(marks: Mapping[str, Any]) -> dict[str, Any]:
    """The mark of each address. Earlier releases kept one mark for both events and webhook."""
    stored = marks.get("addresses")
    return stored if isinstance(stored, dict) else {FIRST_WEBHOOK: dict(marks)}


def _mark(run: KeptRun | None) -> dict[str, Any]:
    return {"run": run.number if run else 0, "seal": run.seal if run else None}


def _number(mark: Any, runs: Iterable[KeptRun]) -> int:
    with suppress(OSError, KeyError, TypeError):
        for run in runs:
            if run.number == mark["run"] and run.seal == mark["seal"]:
                return run.number
    return 0  # In doubt, every alert is sent again.


def _read(out: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((out / WAREHOUSE / _MARKS).read_bytes()))
    return {}


def _write(out: Path, marks: Mapping[str, Any]) -> None:
    write_outputs(out / WAREHOUSE, {_MARKS: json.dumps(marks)})


def _seals_on_the_server() -> set[str]:
    """Release 0.1 kept its mark in a Prefect variable, named after the folder's path."""
    with get_client(sync_client=True) as client:
        wanted = {"variables": {"name": {"like_": "ndescope-"}}}
        variables = client.request("POST", "/variables/filter", json=wanted).json()
    marks = (each["value"] for each in variables if not each["name"].startswith("ndescope-seal-"))
    return {str(mark.get("seal")) for mark in marks if isinstance(mark, dict)}
