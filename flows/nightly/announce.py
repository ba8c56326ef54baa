"""Announces a finished run: an event and a message for each alert, and a summary artifact.

Alerts are measured from the last run whose alerts were sent, so neither a run by hand nor a failed
night swallows one. A file in the output folder says which run that was, and moves with the folder.
"""

import json
import os
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowFilter, FlowFilterName
from prefect.client.schemas.responses import DeploymentResponse
from prefect.runtime import deployment, flow_run

from ...history.kept_runs import WAREHOUSE, KeptRun, kept_runs, last_intact
from ...history.output_files import write_outputs
from ...reports.descope import summary
from ...risk.assessment.result import DescopeResult
from ...schemas.findings import Finding
from ...schemas.wording import shortened
from .alerts import Alert, find_alerts
from .notifications import post, prefect_key, related_resource, send_events, stored_address
from .watchdog import RUN_KEPT, watch_event

# Hidden, so that it is never taken for an export in a folder that has had no run yet.
_LAST_ANNOUNCED = ".told.json"
_FIGURES_IN_PAYLOAD = ("inspections", "crack_like", "upper_bound", "likelihood")
_SUMMARY_WIDTH = 80


def announce(
    run: KeptRun, result: DescopeResult, stale: Sequence[Finding], report_url: str | None
) -> None:
    """Send the run's alerts, and publish its summary."""
    try:
        _announce(KeptRun(run.folder.resolve()), result, stale, report_url)
    except (httpx.HTTPError, ConnectionError) as error:
        of_server = isinstance(error, httpx.HTTPError)
        cause = type(error).__name__ if of_server else str(error)
        unsent = Finding.error("nightly.unsent", run=run.number, of_server=of_server, cause=cause)
        raise ConnectionError(str(unsent)) from None


def _announce(
    run: KeptRun, result: DescopeResult, stale: Sequence[Finding], report_url: str | None
) -> None:
    out, since = run.out, last_announced(run.out, before=run.number)
    served = _deployment_of(out)
    parameters = served.parameters if served else {}
    link = report_link(out, report_url or parameters.get("report_url"), run)
    key, title = prefect_key(out.name, str(out)), shortened(result.study.title, 200)
    # If a later run has overtaken this one, its alerts included this one's.
    is_overtaken = since > run.number
    earlier = last_intact([each for each in kept_runs(out) if each.number <= since])
    alerts = [] if is_overtaken else find_alerts(run, earlier, stale)
    payload = {"study": title, "run": run.number, "seal": run.seal, "link": link}
    payload |= {"report": str(out / "report.html")}
    payload |= {name: getattr(result.risk, name) for name in _FIGURES_IN_PAYLOAD}
    events = [_event(alert, key, payload) for alert in alerts]
    send_events([*events, *([watch_event(RUN_KEPT, deployment.id)] if deployment.id else [])])
    create_markdown_artifact(_markdown(run, result, alerts, link), key, f"Run {run.number}")
    if alerts and served and (address := stored_address(served.name)):
        for alert in alerts:
            post(address, f"{title}: {alert.message}\nReport of run {run.number}: {link}")
    if not is_overtaken:
        mark_announced(out, run)


def last_announced(out: Path, *, before: int | None = None) -> int:
    """The number of the last run whose alerts were sent, or 0 for none.

    In a folder that has no record of it, it is the last run `before` that number, or the last of
    all. That is written down at once, so that it holds even if tonight's alerts cannot be sent.
    """
    runs, path = kept_runs(out), out / WAREHOUSE / _LAST_ANNOUNCED
    if not os.path.lexists(path):
        earlier = [run for run in runs if before is None or run.number < before]
        seals = _seals_on_the_server()
        announced = [run for run in earlier if run.seal in seals] or earlier
        mark_announced(out, announced[-1] if announced else None)
    with suppress(OSError, ValueError, KeyError, TypeError):
        mark = json.loads(path.read_bytes())
        for run in runs:
            if run.number == mark["run"] and run.seal == mark["seal"]:
                return run.number
    return 0  # In doubt, every alert is sent again.


def mark_announced(out: Path, run: KeptRun | None) -> None:
    """Note that all alerts up to this run have been sent."""
    mark = {"run": run.number if run else 0, "seal": run.seal if run else None}
    write_outputs(out / WAREHOUSE, {_LAST_ANNOUNCED: json.dumps(mark)})


def _seals_on_the_server() -> set[str]:
    """Release 0.1 kept its mark in a Prefect variable, named after the folder's path."""
    with get_client(sync_client=True) as client:
        wanted = {"variables": {"name": {"like_": "ndescope-"}}}
        variables = client.request("POST", "/variables/filter", json=wanted).json()
    return {str(each["value"].get("seal")) for each in variables if isinstance(each["value"], dict)}


def report_link(out: Path, report_url: str | None, run: KeptRun | None = None) -> str:
    """The address of a run's report, or of the latest. `report_url` is where people find `out`."""
    folder = report_url.rstrip("/") if report_url else out.resolve().as_uri()
    within = f"{run.folder.relative_to(run.out).as_posix()}/" if run else ""
    return f"{folder}/{within}report.html"


def _deployment_of(out: Path) -> DeploymentResponse | None:
    """This run's deployment or, for a run by hand, the one that writes to the same folder."""
    with get_client(sync_client=True) as client:
        if deployment.id:
            return client.read_deployment(deployment.id)
        ours = FlowFilter(name=FlowFilterName(any_=["ndescope"]))
        for each in client.read_deployments(flow_filter=ours):
            if "out" in each.parameters and Path(each.parameters["out"]).resolve() == out:
                return each
    return None


def _event(alert: Alert, key: str, payload: dict[str, Any]) -> dict[str, Any]:
    ids = {"flow-run": flow_run.id, "deployment": deployment.id}
    resource = {"prefect.resource.id": f"ndescope.study.{key}"}
    return {
        "event": alert.event,
        "resource": resource | {"prefect.resource.name": payload["study"]},
        "related": [related_resource(role, id_) for role, id_ in ids.items() if id_],
        "payload": {"message": alert.message, **payload, **alert.details},
    }


def _markdown(run: KeptRun, result: DescopeResult, alerts: Sequence[Alert], link: str) -> str:
    """The artifact. Whatever a user wrote stands in a code block, where it stays text."""
    blocks = {
        "Alerts": "\n\n".join(alert.message for alert in alerts),
        "Result": summary(result),
        "Warnings": "\n".join(f"- {shortened(text, 600)}" for text in result.warnings[:20]),
    }
    sections = [f"## {name}\n\n{_fenced(_wrapped(text))}" for name, text in blocks.items() if text]
    sections.append(f"## Evidence\n\n{_fenced(f'Report: {link}')}\n\nSeal: `{run.seal}`")
    return "\n\n".join([f"# ndescope run {run.number}", *sections]) + "\n"


def _wrapped(text: str) -> str:
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, _SUMMARY_WIDTH, subsequent_indent="  ") for line in lines)


def _fenced(text: str) -> str:
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"
