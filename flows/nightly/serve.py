"""`ndescope serve`: runs a study on a schedule on this machine, and sets up its alerts."""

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
from ...schemas.concern_codes import chosen_concerns
from ...schemas.findings import Finding, InputError
from ...schemas.study.study_file import StudyFile, load_study
from ...schemas.wording import shortened
from ..descope import descope_flow
from ..prefect_choice import SERVER_DOWN
from ..steps.counting import read_study
from ..steps.problems import Problems
from ..steps.progress import log
from ..time_limits import format_duration, parse_duration
from . import watchdog
from .announce import last_announced, mark_announced, report_link
from .notifications import post, send_events, store_webhook, stored_address, webhook_address

_MIN_SILENCE_SECONDS = 10  # Prefect's own least.


def serve_study(
    study: Path,
    out: Path,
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
        "fail_on": chosen_concerns(fail_on),
        "time_limit": time_limit,
        "report_url": report_url,
    }
    limit = parse_duration(time_limit, "--time-limit") or math.inf
    address = None if notify_env is None else webhook_address(notify_env)
    if silence is not None:
        _parse_silence(silence)
        if address is None:
            raise InputError.of("nightly.needs_webhook", flag="--silence")
    if report_url is not None and not re.fullmatch(r"(https?://|file:/)[^\s?#@]+", report_url):
        raise InputError.of("nightly.bad_report_url")
    study_file = read_study(study, Problems()).study_file
    schedule = _schedule(cron, timezone or study_file.study.settings.timezone)
    _check_name_is_free(name, study.absolute())
    _check_databases(study_file)
    make_folder(out)
    last_announced(out)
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
        connect_webhook(name, address, silence, title=title)
    log.info("The schedule is %s in %s. Reports go to %s.", cron, schedule.timezone, out.absolute())
    log.info("Serving. To run it now: prefect deployment run ndescope/%s", name)
    notify = (lambda news: post(address, f"{title}: {news}")) if address else None
    longest_run = limit + 3 * watchdog.GRACE_SECONDS
    with (
        watchdog.supervising(deployment_id, longest_run=longest_run, notify=notify),
        suppress(KeyboardInterrupt, TerminationSignal),
    ):
        asyncio.run(runner.start())


def set_up_alerts_only(study: Path, name: str, notify_env: str | None, silence: str | None) -> None:
    """Connect the webhook of a deployment that a work pool runs, and post a test message."""
    if notify_env is None:
        raise InputError.of("nightly.needs_webhook", flag="--alerts-only")
    address = webhook_address(notify_env)
    title = shortened(load_study(study).study.settings.title, 200)
    served = connect_webhook(name, address, silence, title=title)
    post(address, f"{title}: this is a test. Its alerts will come here.")
    time.sleep(watchdog.SECONDS_TO_LOAD_AUTOMATIONS)
    send_events([watchdog.watch_event(watchdog.WATCH_BEGUN, served.id)])


def connect_webhook(
    name: str, address: str, silence: str | None, *, title: str
) -> DeploymentResponse:
    """Send a deployment's alerts, failures and silences to the webhook. Returns the deployment."""
    served = _find_deployment(name)
    if served is None:
        raise InputError.of("nightly.no_deployment", value=f"ndescope/{name}")
    seconds = _default_silence(served) if silence is None else _parse_silence(silence)
    out = Path(served.parameters.get("out", ""))
    link = report_link(out, served.parameters.get("report_url"))
    if stored_address(name) is None and kept_runs(out):
        mark_announced(out, None)  # A new webhook has had no alert, whatever has run before.
    webhook = store_webhook(name, address)
    watchdog.set_up_automations(name, served.id, webhook, title=title, link=link, silence=seconds)
    quiet = f", and so does {format_duration(seconds)} without a good run" if seconds else ""
    log.info("Alerts and failures go to the webhook%s.", quiet)
    return served


def _parse_silence(written: str) -> float | None:
    seconds = parse_duration(written, "--silence")
    return seconds and max(seconds, _MIN_SILENCE_SECONDS)


def _default_silence(served: DeploymentResponse) -> float:
    """The schedule's longest gap, and two hours for a slow run or a change of the clocks."""
    from prefect.server.schemas.schedules import CronSchedule

    crons = [getattr(each.schedule, "cron", None) for each in served.schedules]
    if not (crons and all(crons)):
        raise InputError.of("nightly.no_cron")
    # From a fixed Monday, so that every start of the service finds the same gap.
    start = datetime(2024, 1, 1, tzinfo=UTC)
    gaps = []
    for cron in crons:
        times = asyncio.run(CronSchedule(cron=str(cron), timezone="UTC").get_dates(999, start))
        gaps.append(max(later - earlier for earlier, later in pairwise(times)))
    return float(min(gaps).total_seconds()) + 2 * 3600


def _schedule(cron: str, timezone: str) -> Schedule:
    if timezone != "UTC" and timezone not in zoneinfo.available_timezones():
        raise InputError.of("nightly.bad_timezone", value=timezone)
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise InputError.of("nightly.bad_cron", value=cron) from None


def _check_name_is_free(name: str, study: Path) -> None:
    """Prefect would silently replace another study's deployment, and so end its runs."""
    served = _find_deployment(name)
    if served and (other := served.parameters.get("study")) != str(study):
        raise InputError.of("nightly.name_taken", value=name, other=other)


def _find_deployment(name: str) -> DeploymentResponse | None:
    if not name.strip() or not set(name).isdisjoint("/%&><?#"):
        raise InputError.of("nightly.bad_name", value=name)
    if not get_current_settings().api.url:
        raise InputError.of("nightly.no_server")
    try:
        with get_client(sync_client=True) as client:
            return client.read_deployment_by_name(f"{descope_flow.name}/{name}")
    except ObjectNotFound:
        return None
    except (httpx.HTTPError, RuntimeError):
        raise ConnectionError(SERVER_DOWN) from None


def _check_databases(study_file: StudyFile) -> None:
    for index in range(len(study_file.study.sources)):
        try:
            check_database(study_file, index)
        except ConnectionError as error:
            # After a reboot the database may come up later than this does.
            log.warning("%s", Finding.warning("nightly.database_down", cause=str(error)))
