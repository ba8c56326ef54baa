"""Tells of a finished run: an event and a message for each alert, and a summary artifact."""

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import prefect_setup  # noqa: F401  # isort: skip  (first, so that its settings apply)

import json
import os
from contextlib import suppress

import httpx
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowFilter, FlowFilterName
from prefect.client.schemas.responses import DeploymentResponse
from prefect.runtime import deployment, flow_run

from ...history.kept_runs import WAREHOUSE, KeptRun, kept_runs
from ...history.output_files import write_outputs
from ...reports.descope import summary
from ...schemas.wording import shortened
from ..steps.descope import FinishedRun
from .alerts import Alert, find_alerts
from .notifications import RUN_KEPT, key_for, post, send_events, stored_address, watch_event

_SUMMARY_WIDTH = 80


def announce(run: FinishedRun, report_url: str | None = None) -> None:
    """Send the run's alerts, and publish its summary."""
    try:
        _announce(run, KeptRun(run.folder.resolve()), report_url)
        return
    except httpx.HTTPError as error:
        fault = f"the Prefect server did not take its events ({type(error).__name__})."
    except ConnectionError as error:
        fault = str(error)
    raise ConnectionError(
        f"run {run.number} is written, but {fault} The next run will send its alerts."
    )


def report_link(out: Path, report_url: str | None, run: KeptRun | None = None) -> str:
    """The address of a run's report, or of the latest. `report_url` is where people find `out`."""
    folder = report_url.rstrip("/") if report_url else out.resolve().as_uri()
    within = f"{run.folder.relative_to(run.out).as_posix()}/" if run else ""
    return f"{folder}/{within}report.html"


def summary_markdown(run: FinishedRun, alerts: Sequence[Alert], link: str) -> str:
    """The artifact. Whatever a user wrote stands in a code block, where it stays text."""
    blocks = {
        "Alerts": "\n\n".join(alert.message for alert in alerts),
        "Result": summary(run.result),
        "Warnings": "\n".join(f"- {shortened(text, 600)}" for text in run.result.warnings[:20]),
    }
    sections = [
        f"## {title}\n\n{_fenced(_wrapped(text))}" for title, text in blocks.items() if text
    ]
    sections.append(f"## Evidence\n\n{_fenced(f'Report: {link}')}\n\nSeal: `{run.seal}`")
    return "\n\n".join([f"# ndescope run {run.number}", *sections]) + "\n"


def _announce(run: FinishedRun, kept: KeptRun, report_url: str | None) -> None:
    out, told = kept.out, last_told(kept.out, unless_known=run.number)
    served = _deployment_of(out)
    link = report_link(
        out, report_url or (served.parameters if served else {}).get("report_url"), kept
    )
    key, title = key_for(out.name, str(out)), shortened(run.result.study.title, 200)
    # If a later run has overtaken this one, its alerts took in this one's.
    is_overtaken = told > run.number
    alerts = [] if is_overtaken else find_alerts(kept, _last_whole(out, told), run.stale)
    resource = {"prefect.resource.id": f"ndescope.study.{key}", "prefect.resource.name": title}
    events = [_event(alert, run, resource, out, link) for alert in alerts]
    send_events([*events, *([watch_event(RUN_KEPT, deployment.id)] if deployment.id else [])])
    create_markdown_artifact(summary_markdown(run, alerts, link), key, f"Run {run.number}")
    if alerts and served and (address := stored_address(served.name)):
        for alert in alerts:
            post(address, f"{title}: {alert.message}\nReport of run {run.number}: {link}")
    if not is_overtaken:
        record_told(out, kept)


def _last_whole(out: Path, number: int) -> KeptRun | None:
    earlier = (run for run in reversed(kept_runs(out)) if run.number <= number)
    return next((run for run in earlier if run.is_comparable()), None)


def _deployment_of(out: Path) -> DeploymentResponse | None:
    """This run's deployment. A run by hand speaks for the one that writes to the same folder."""
    with get_client(sync_client=True) as client:
        if deployment.id:
            return client.read_deployment(deployment.id)
        ours = FlowFilter(name=FlowFilterName(any_=["ndescope"]))
        for each in client.read_deployments(flow_filter=ours):
            if "out" in each.parameters and Path(each.parameters["out"]).resolve() == out:
                return each
    return None


def _event(
    alert: Alert, run: FinishedRun, resource: dict[str, str], out: Path, link: str
) -> dict[str, Any]:
    related = [
        {"prefect.resource.id": f"prefect.{role}.{id_}", "prefect.resource.role": role}
        for role, id_ in (("flow-run", flow_run.id), ("deployment", deployment.id))
        if id_
    ]
    risk = run.result.risk
    payload = {
        "message": alert.message,
        "study": resource["prefect.resource.name"],
        "run": run.number,
        "seal": run.seal,
        "report": str(out / "report.html"),
        "link": link,
        "inspections": risk.inspections,
        "crack_like": risk.crack_like,
        "upper_bound": risk.upper_bound,
        "likelihood": risk.likelihood,
        **alert.details,
    }
    return {"event": alert.event, "resource": resource, "related": related, "payload": payload}


def _wrapped(text: str) -> str:
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, _SUMMARY_WIDTH, subsequent_indent="  ") for line in lines)


def _fenced(text: str) -> str:
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"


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
