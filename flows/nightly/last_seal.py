"""Detects a wrong or rolled-back output folder, by keeping the last run's seal in Prefect.

A folder that lacks that seal is refused. The folder is the only record of rejections that the
sources have lost, and it cannot be checked by itself: an unmounted share, an emptied folder and a
restored backup all look valid.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowFilter, FlowFilterName
from prefect.client.schemas.responses import DeploymentResponse
from prefect.runtime import deployment
from prefect.variables import Variable
from pydantic import BaseModel

from ...history.kept_runs import SEAL, KeptRun, kept_runs
from ...history.readings import reading_numbers, reading_path
from ...schemas.findings import Finding, InputError, Place
from ..steps.progress import log

# These overrides are refused in a deployment's parameters, where they would apply every night.
_FOR_ONE_RUN = ("start_afresh", "accept_loss")
_SEAL_IN_SUMMARY = re.compile(r"# ndescope run (\d+)\n.*\nSeal: `([0-9a-f]{64})`", re.DOTALL)


class LastSeen(BaseModel):
    """An output folder's last run, and its last reading, which may be from a later, failed run."""

    at: datetime
    run: int | None = None
    seal: str | None = None
    reading: int | None = None

    def is_in(self, out: Path) -> bool:
        """Whether `out` still has this run and reading. It may have moved or gained other runs."""
        runs = kept_runs(out)
        later = [run for run in runs if run.number >= (self.run or 0)]
        has_run = self.seal is None or any(self.seal in _seals_in(run) for run in later[:2])
        return has_run and (self.reading is None or self._has_reading(out, runs))

    def _has_reading(self, out: Path, runs: list[KeptRun]) -> bool:
        with suppress(InputError, IndexError):
            if (runs[-1].manifest.reading or 0) >= (self.reading or 0):
                return True
        return reading_path(out, self.reading or 0).exists()


@contextmanager
def guarding_the_folder(out: Path, *, start_afresh: bool) -> Iterator[bool]:
    """Check `out` before anything is written there, and record its state after the block.

    Yields whether the folder is a deployment's. If it is not, nothing is checked or noted.
    """
    out = Path(out)
    if (served := deployment_of(out)) is None:
        yield False
        return
    if held_open := [name for name in _FOR_ONE_RUN if _is_always_given(name, served)]:
        raise InputError.of("history.for_one_run", value=held_open[0], name=served.name)
    name = _variable_name(served, out)
    if not start_afresh:
        check_folder(served, out)
    began = _seen_in(out)
    try:
        yield True
    finally:
        # The share may have gone during the run. Nor does a fresh start count until it has a run.
        now = _seen_in(out)
        if began.is_in(out) and (not start_afresh or now.run != began.run):
            Variable.set(name, now.model_dump(mode="json"), tags=["ndescope"], overwrite=True)


def check_folder(served: DeploymentResponse, out: Path) -> None:
    """Raise `InputError` if the folder lacks what the deployment last left in it."""
    stored = Variable.get(_variable_name(served, out))
    last = LastSeen.model_validate(stored) if stored else _from_history(served, out)
    if last is None or last.is_in(out):
        return
    runs = kept_runs(out)
    if any(_started_afresh(run, since=last.at) for run in runs):
        log.warning("%s", Finding.warning("history.started_afresh", Place(str(out))))
        return
    holds = runs[-1].number if runs else None
    has_run = bool(last.seal) and last.model_copy(update={"reading": None}).is_in(out)
    values = {"name": served.name, "holds": holds, "run": None if has_run else last.run}
    place, day = Place(str(out.absolute())), last.at.date()
    raise InputError.of("history.other_folder", place, **values, seal=last.seal, day=day)


def deployment_of(out: Path) -> DeploymentResponse | None:
    """This run's deployment or, for a run by hand, the one that writes to the same folder."""
    with get_client(sync_client=True) as client:
        if deployment.id:
            return client.read_deployment(deployment.id)
        ours = FlowFilter(name=FlowFilterName(any_=["ndescope"]))
        found = client.read_deployments(flow_filter=ours)
    return next((each for each in found if _is_its_own(out, each)), None)


def _is_its_own(out: Path, served: DeploymentResponse) -> bool:
    return "out" in served.parameters and Path(served.parameters["out"]).resolve() == out.resolve()


def _is_always_given(name: str, served: DeploymentResponse) -> bool:
    every = [served.parameters, *(schedule.parameters for schedule in served.schedules)]
    return any(parameters.get(name) for parameters in every)


def _variable_name(served: DeploymentResponse, out: Path) -> str:
    """The Prefect variable for the seal. A run that is given another folder gets its own."""
    other = hashlib.sha256(bytes(out)).hexdigest()[:12]
    return f"ndescope-seal-{served.id}" + ("" if _is_its_own(out, served) else f"-{other}")


def _seen_in(out: Path) -> LastSeen:
    last = next((run for run in reversed(kept_runs(out)) if run.matches_its_seal()), None)
    reading = max(reading_numbers(out), default=None)
    run, seal = (last.number, last.seal) if last else (None, None)
    return LastSeen(at=datetime.now(UTC), run=run, seal=seal, reading=reading)


def _from_history(served: DeploymentResponse, out: Path) -> LastSeen | None:
    """Find the last seal in the run summaries, since earlier releases kept no variable for it."""
    if not _is_its_own(out, served):
        return None
    wanted = {"deployments": {"id": {"any_": [str(served.id)]}}, "sort": "CREATED_DESC", "limit": 9}
    with get_client(sync_client=True) as client:
        for summary in client.request("POST", "/artifacts/filter", json=wanted).json():
            if found := _SEAL_IN_SUMMARY.match(str(summary["data"])):
                return LastSeen(at=summary["created"], run=int(found[1]), seal=found[2])
    return None


def _seals_in(run: KeptRun) -> Iterator[str | None]:
    """Yield the seals in a run's files. A seal is kept in three places, in case one is damaged."""
    yield run.seal
    with suppress(OSError):
        yield (run.folder / SEAL).read_text("ascii", "replace")[:64]
    with suppress(InputError):
        yield run.manifest.follows


def _started_afresh(run: KeptRun, since: datetime) -> bool:
    """Whether the run's manifest records a fresh start, which the server may not know about."""
    with suppress(InputError):
        manifest = KeptRun(run.folder).manifest  # A copy, so that no manifest stays in memory.
        return manifest.started_afresh and manifest.headline.finished_at > since
    return False
