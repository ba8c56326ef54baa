"""Tells the Prefect server of a finished run: an event for each alert, and a summary artifact."""

import hashlib
import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..history.kept_runs import kept_runs
from ..reports.descope import summary
from ..schemas.wording import shortened
from .alerts import Alert, find_alerts
from .steps.descope import FinishedRun, newly_crack_like

_SUMMARY_WIDTH = 80


def announce(run: FinishedRun) -> None:
    """Emit the run's events and publish its summary."""
    import httpx

    try:
        _announce(run, run.folder.resolve().parents[1])
    except httpx.HTTPError as error:
        raise ConnectionError(
            f"run {run.number} is written, but the Prefect server did not take its events and "
            f"summary ({type(error).__name__}). The next run will send its alerts."
        ) from None


def summary_markdown(run: FinishedRun, alerts: Sequence[Alert], out: Path) -> str:
    """The artifact. Whatever a user wrote stands in a code block, where it stays text."""
    blocks = {
        "Alerts": "\n".join(f"- {alert.message}" for alert in alerts),
        "Result": summary(run.result),
        "Warnings": "\n".join(f"- {shortened(text, 600)}" for text in run.result.warnings[:20]),
    }
    sections = [
        f"## {title}\n\n{_fenced(_wrapped(text))}" for title, text in blocks.items() if text
    ]
    evidence = f"Report: {out / run.folder.parent.name / run.folder.name / 'report.html'}"
    sections.append(f"## Evidence\n\n{_fenced(evidence)}\n\nSeal: `{run.seal}`")
    return "\n\n".join([f"# ndescope run {run.number}", *sections]) + "\n"


def _announce(run: FinishedRun, out: Path) -> None:
    from prefect.artifacts import create_markdown_artifact
    from prefect.variables import Variable

    name = re.sub(r"[^a-z0-9]+", "-", out.name.lower())[:40].strip("-")
    digest = hashlib.sha256(bytes(out)).hexdigest()[:8]
    key = "-".join(filter(None, ["ndescope", name, digest]))
    alerts = find_alerts(_since_last_told(run, out, Variable.get(key)))
    if alerts:
        _send_events(alerts, run, out, key)
    Variable.set(key, {"run": run.number, "seal": run.seal}, overwrite=True)
    create_markdown_artifact(summary_markdown(run, alerts, out), key, f"Run {run.number}")


def _since_last_told(run: FinishedRun, out: Path, told: Any) -> FinishedRun:
    """A run by hand, or one that died before its events, must not swallow an alert."""
    seal = told.get("seal") if isinstance(told, dict) else None
    runs = {kept.number: kept for kept in kept_runs(out)}
    last = runs.get(told.get("run")) if seal else None
    if not (last and last.seal == seal and last.number < run.number and last.is_comparable()):
        return run
    new = newly_crack_like(runs[run.number].table("rejections"), last)
    return replace(run, previous=last.result(), new_crack_like=new)


def _send_events(alerts: Sequence[Alert], run: FinishedRun, out: Path, key: str) -> None:
    from prefect.client.orchestration import get_client
    from prefect.events import Event
    from prefect.runtime import deployment, flow_run

    title, risk = shortened(run.result.study.title, 200), run.result.risk
    resource = {"prefect.resource.id": f"ndescope.study.{key}", "prefect.resource.name": title}
    related = [
        {"prefect.resource.id": f"prefect.{role}.{id_}", "prefect.resource.role": role}
        for role, id_ in (("flow-run", flow_run.id), ("deployment", deployment.id))
        if id_
    ]
    payload = {
        "study": title,
        "run": run.number,
        "seal": run.seal,
        "report": str(out / "report.html"),
        "inspections": risk.inspections,
        "crack_like": risk.crack_like,
        "upper_bound": risk.upper_bound,
        "likelihood": risk.likelihood,
    }
    shared = {"resource": resource, "related": related}
    events = [
        {**shared, "event": a.event, "payload": {"message": a.message, **payload, **a.details}}
        for a in alerts
    ]
    # `emit_event` only queues an event, and drops it if the process ends or websockets are blocked.
    with get_client(sync_client=True) as client:
        checked = [Event.model_validate(event).model_dump(mode="json") for event in events]
        client.request("POST", "/events", json=checked).raise_for_status()


def _wrapped(text: str) -> str:
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, _SUMMARY_WIDTH, subsequent_indent="  ") for line in lines)


def _fenced(text: str) -> str:
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"
