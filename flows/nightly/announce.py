"""Sends a finished run's alerts as Prefect events and messages, and publishes its summary."""

import re
import textwrap
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import httpx
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import deployment, flow_run

from ...history.kept_runs import KeptRun, kept_runs, last_intact
from ...reports.descope import summary
from ...risk.assessment.result import DescopeResult
from ...schemas.findings import Finding
from ...schemas.wording import counted, shortened
from ..steps.progress import log
from .alerts import Alert, find_alerts, governing_bound, governing_sentence, row_alerts
from .automations import RUN_KEPT, watch_event
from .job_settings import JobSettings, prefect_key
from .last_seal import deployment_of
from .notifications import Message, call_heartbeat, deliver, related_resource, send_events
from .retries import recovery
from .sent_marks import last_announced, last_sent, mark_announced, mark_sent

_FIGURES_IN_PAYLOAD = ("inspections", "crack_like", "upper_bound", "likelihood")
_SUMMARY_WIDTH = 80


def announce(
    run: KeptRun,
    result: DescopeResult,
    stale: Sequence[Finding],
    report_url: str | None,
    is_good: bool = True,
) -> None:
    """Send the run's alerts and publish its summary. `is_good` is false if `fail_on` failed it."""
    try:
        _announce(KeptRun(run.folder.resolve()), result, stale, report_url, is_good)
    except (httpx.HTTPError, ConnectionError) as error:
        of_server = isinstance(error, httpx.HTTPError)
        cause = type(error).__name__ if of_server else str(error)
        unsent = Finding.error("nightly.unsent", run=run.number, of_server=of_server, cause=cause)
        raise ConnectionError(str(unsent)) from None


def _announce(
    run: KeptRun,
    result: DescopeResult,
    stale: Sequence[Finding],
    report_url: str | None,
    is_good: bool,
) -> None:
    @cache
    def alerts_since(number: int) -> list[Alert]:
        earlier = last_intact([each for each in kept_runs(out) if each.number <= number])
        return [*find_alerts(run, earlier, stale), *row_alerts(run, earlier)]

    out, since = run.out, last_announced(run.out, before=run.number)
    served = deployment_of(out)
    settings = JobSettings.load(served.name) if served else JobSettings()
    parameters = served.parameters if served else {}
    link = report_link(out, report_url or parameters.get("report_url"), run)
    key, title = prefect_key(out.name, str(out)), study_title(result.study.title)
    is_good_night = is_good and bool(deployment.id)
    recovered = [*recovery(served)] if served and is_good_night else []
    # If a later run has overtaken this one, its alerts included this one's.
    is_overtaken = since > run.number
    alerts = [] if is_overtaken else [*alerts_since(since), *recovered]
    payload = {"study": title, "run": run.number, "seal": run.seal, "link": link}
    payload |= {"report": str(out / "report.html"), **_figures(run.result())}
    events = [_event(alert, key, payload) for alert in alerts]
    send_events([*events, *([watch_event(RUN_KEPT, deployment.id)] if deployment.id else [])])
    create_markdown_artifact(_markdown(run, result, alerts, link), key, f"Run {run.number}")
    if not is_overtaken:
        mark_announced(run)

    def message_since(number: int, is_recovered: bool) -> Message | None:
        news = [*(recovered if is_recovered else ()), *alerts_since(number)]
        return _message(run, title, link, news, every_run=settings.every_run)

    _send_to_each(run, settings, message_since)
    if settings.heartbeat and is_good_night:
        try:
            call_heartbeat(settings.heartbeat)
        except ConnectionError as error:  # The monitor will report the missing heartbeat.
            log.warning("%s", Finding.warning("nightly.no_beat", cause=str(error)))


def _send_to_each(
    run: KeptRun, settings: JobSettings, message_since: Callable[[int, bool], Message | None]
) -> None:
    """Send to every address, even if one is down. A later run sends that address its alerts."""
    addresses, failures = settings.addresses, list[str]()
    marks = {id_: last_sent(run.out, id_) for id_ in addresses}
    # Addresses that are behind come first. If one is still down, the job has not recovered.
    for id_ in sorted((id_ for id_ in marks if marks[id_] <= run.number), key=marks.__getitem__):
        try:
            if message := message_since(marks[id_], not failures):
                deliver(addresses[id_], message)
        except ConnectionError as error:
            failures.append(str(error))
        else:
            mark_sent(run, id_)
    if failures:
        raise ConnectionError(" And ".join(failures))


def _message(
    run: KeptRun, title: str, link: str, alerts: Sequence[Alert], *, every_run: bool
) -> Message | None:
    texts = [alert.message for alert in alerts if not alert.is_routine]
    if not (texts or every_run):
        return None
    subject = f"{title}: {counted(len(texts), 'alert') if texts else 'no alert'}, run {run.number}"
    routine = [alert.message for alert in alerts if alert.is_routine]
    state = " ".join([*routine, governing_sentence(run.result())])
    end = f"\n\n{state}\nReport of run {run.number}: {link}"
    return Message(subject, texts or ["The run raised no alert."], f"{title}: ", end)


def study_title(title: str) -> str:
    """The study's title, shortened to one line for the start of a message."""
    return shortened(" ".join(title.split()), 200)


def report_link(out: Path, report_url: str | None, run: KeptRun | None = None) -> str:
    """The address of a run's report, or of the latest. `report_url` is where people find `out`."""
    folder = report_url.rstrip("/") if report_url else out.resolve().as_uri()
    within = f"{run.folder.relative_to(run.out).as_posix()}/" if run else ""
    return f"{folder}/{within}report.html"


def _figures(result: dict[str, Any]) -> dict[str, Any]:
    bound, part_number = governing_bound(result)
    governing, pooled = (
        {name: each[name] for name in _FIGURES_IN_PAYLOAD} for each in (bound, result["risk"])
    )
    return {**governing, "part_number": part_number, "pooled": pooled}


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
    """The summary artifact. Users' text goes in code blocks, so it is never read as Markdown."""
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
