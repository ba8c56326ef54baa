"""A study on a schedule, run on this machine."""

import asyncio
import math
import re
import time
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..descope import descope_flow  # isort: skip  (first, so that Prefect's settings apply)

import httpx
from prefect.client.orchestration import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound, TerminationSignal
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from ...history.kept_runs import kept_runs
from ...history.output_files import make_folder
from ...ingest.databases import check_database
from ...schemas import InputError, Problem
from ...schemas.concern_codes import chosen_findings
from ...schemas.study.study_file import StudyFile, load_study
from ...schemas.wording import quote, shortened
from . import notifications
from ..prefect_choice import SERVER_FAULT
from ..steps.counting import read_study
from ..steps.problems import Problems
from ..steps.progress import log
from ..time_limits import seconds_in, worded
from .announce import last_told, record_told, report_link
from .watchdog import GRACE_SECONDS, SECONDS_TO_LOAD_AUTOMATIONS, keeping_watch

_LEAST_SILENCE_SECONDS = 10  # Prefect's own least.


def serve_study(
    study: Path,
    out: Path,
    *,
    cron: str,
    timezone: str | None,
    name: str,
    fail_on: Sequence[str],
    time_limit: str,
    notify_env: str | None,
    silence: str | None,
    report_url: str | None,
) -> None:
    """Make the deployment, and carry out its runs until the process is stopped.

    What can be checked is checked now, while someone is there to read the message.
    """
    parameters = {
        "study": str(study.absolute()),
        "out": str(out.absolute()),
        "fail_on": chosen_findings(fail_on),
        "time_limit": time_limit,
        "report_url": report_url,
    }
    longest_run = (seconds_in(time_limit, "--time-limit") or math.inf) + 3 * GRACE_SECONDS
    address = None if notify_env is None else notifications.webhook_address(notify_env)
    _check_alert_flags(address, silence, report_url)
    study_file = read_study(study, Problems()).study_file
    schedule = _schedule(cron, timezone or study_file.study.settings.timezone)
    _check_name(name, study.absolute())
    _check_databases(study_file)
    make_folder(out)
    last_told(out)
    # A night that is missed while this is down shows as late, and is made up when it is back.
    runner = Runner(name=name, limit=1, pause_on_shutdown=False)
    deployment_id: Any = runner.add_flow(
        descope_flow,
        name=name,
        schedule=schedule,
        parameters=parameters,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    title = shortened(study_file.study.settings.title, 200)
    if address:
        watch_deployment(name, address, silence, title=title)
    log.info("The schedule is %s in %s. Reports go to %s.", cron, schedule.timezone, out.absolute())
    log.info("Serving. To run it now: prefect deployment run ndescope/%s", name)
    tell = (lambda news: notifications.post(address, f"{title}: {news}")) if address else None
    with (
        keeping_watch(deployment_id, longest_run=longest_run, tell=tell),
        suppress(KeyboardInterrupt, TerminationSignal),
    ):
        asyncio.run(runner.start())


def watch_deployment(name: str, address: str, silence: str | None, *, title: str) -> None:
    """Send a deployment's alerts, failures and silences to the webhook."""
    served = _deployment(name)
    if served is None:
        remedy = "Deploy it first. `prefect deployment ls` lists those that there are."
        raise InputError(Problem(f"There is no deployment {quote(f'ndescope/{name}')}.", remedy))
    seconds = _usual_silence(served) if silence is None else _silence_in(silence)
    out = Path(served.parameters.get("out", ""))
    link = report_link(out, served.parameters.get("report_url"))
    if notifications.stored_address(name) is None and kept_runs(out):
        record_told(out, None)  # A new webhook has been told nothing, whatever has run before.
    notifications.set_up(name, served.id, address, title=title, link=link, silence=seconds)
    quiet = f", and so does {worded(seconds)} without a good run" if seconds else ""
    log.info("Alerts and failures go to the webhook%s.", quiet)


def notify_deployment(study: Path, name: str, notify_env: str | None, silence: str | None) -> None:
    """`watch_deployment` for one that a work pool runs, with a message to show that it works."""
    if notify_env is None:
        raise InputError(Problem("--alerts-only needs --notify-env.", "Name the webhook too."))
    address = notifications.webhook_address(notify_env)
    title = shortened(load_study(study).study.settings.title, 200)
    _check_alert_flags(address, silence, None)
    watch_deployment(name, address, silence, title=title)
    notifications.post(address, f"{title}: this is a test. Its alerts will come here.")
    time.sleep(SECONDS_TO_LOAD_AUTOMATIONS)
    if served := _deployment(name):
        notifications.send_events([notifications.watch_event(notifications.WATCH_BEGUN, served.id)])


def _check_alert_flags(address: str | None, silence: str | None, report_url: str | None) -> None:
    if silence is not None:
        _silence_in(silence)
        if address is None:
            raise InputError(Problem("--silence needs --notify-env.", "Name the webhook too."))
    if report_url is not None and not re.fullmatch(r"(https?://|file:/)[^\s?#@]+", report_url):
        remedy = "Give the output folder's address, such as https://reports.example.com/holes."
        raise InputError(Problem("--report-url is not a plain web or file address.", remedy))


def _silence_in(written: str) -> float | None:
    seconds = seconds_in(written, "--silence")
    return seconds and max(seconds, _LEAST_SILENCE_SECONDS)


def _usual_silence(served: DeploymentResponse) -> float:
    """The schedule's longest gap, and two hours for a slow run or a change of the clocks."""
    from prefect.server.schemas.schedules import CronSchedule

    crons = [getattr(each.schedule, "cron", None) for each in served.schedules]
    if not (crons and all(crons)):
        raise InputError(Problem("This deployment has no cron schedule.", "Give --silence."))
    # From a fixed Monday, so that every start of the service finds the same gap.
    start = datetime(2024, 1, 1, tzinfo=UTC)
    gaps = []
    for cron in crons:
        times = asyncio.run(CronSchedule(cron=str(cron), timezone="UTC").get_dates(999, start))
        gaps.append(max(later - earlier for earlier, later in pairwise(times)))
    return float(min(gaps).total_seconds()) + 2 * 3600


def _schedule(cron: str, timezone: str) -> Schedule:
    if timezone != "UTC" and timezone not in zoneinfo.available_timezones():
        remedy = "Use an IANA zone name, such as UTC or America/Chicago."
        raise InputError(Problem(f"--timezone cannot be {quote(timezone)}.", remedy))
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        remedy = 'Give minute, hour, day, month and weekday in quotes: "0 3 * * *" is 03:00 daily.'
        raise InputError(Problem(f"--cron cannot be {quote(cron)}.", remedy)) from None


def _check_name(name: str, study: Path) -> None:
    """Prefect would silently replace another study's deployment, and so end its runs."""
    served = _deployment(name)
    other = served.parameters.get("study") if served else str(study)
    if other != str(study):
        what = f"The deployment {quote(name)} already runs another study, {other}."
        remedy = f"Give this one its own --name, or: prefect deployment delete ndescope/{name}"
        raise InputError(Problem(what, remedy))


def _deployment(name: str) -> DeploymentResponse | None:
    if not name.strip() or not set(name).isdisjoint("/%&><?#"):
        raise InputError(Problem(f"--name cannot be {quote(name)}.", "Use letters and digits."))
    if not get_current_settings().api.url:
        remedy = (
            "Run `prefect server start` in another window, and here:\n"
            "prefect config set PREFECT_API_URL=http://127.0.0.1:4200/api"
        )
        raise InputError(Problem("A schedule needs a Prefect server, and none is set.", remedy))
    try:
        with get_client(sync_client=True) as client:
            return client.read_deployment_by_name(f"{descope_flow.name}/{name}")
    except ObjectNotFound:
        return None
    except (httpx.HTTPError, RuntimeError):
        raise ConnectionError(SERVER_FAULT) from None


def _check_databases(study_file: StudyFile) -> None:
    for index in range(len(study_file.study.sources)):
        try:
            check_database(study_file, index)
        except ConnectionError as error:
            # After a reboot the database may come up later than this does.
            log.warning("Serving all the same, though %s", error)
