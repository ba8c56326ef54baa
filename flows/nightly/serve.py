"""Implements `ndescope serve`, which runs a study here on a schedule and sets up its alerts."""

import asyncio
import math
import re
import time
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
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

from ...history.output_files import make_folder
from ...ingest.databases import check_database
from ...schemas.concern_codes import chosen_concerns
from ...schemas.findings import Finding, InputError
from ...schemas.study.study_file import StudyFile, load_study
from ...schemas.wording import listed
from ..descope import descope_flow
from ..prefect_choice import SERVER_DOWN
from ..steps.counting import read_study
from ..steps.problems import Problems
from ..steps.progress import log
from ..time_limits import DEFAULT_RETRIES, DEFAULT_RETRY_DELAY, format_duration, parse_duration
from . import automations, watchdog
from .addresses import Address, address_in, heartbeat_in
from .announce import report_link, study_title
from .job_settings import JobSettings
from .last_seal import check_folder
from .notifications import Message, deliver, send_events
from .retries import retry_after_a_crash
from .sent_marks import last_announced
from .verification import NAME_ENDING, verify_flow

_MIN_SILENCE_SECONDS = 10  # Prefect's own least.
_MAX_RETRIES = 20
_OFF = "none"


@dataclass(frozen=True)
class AlertFlags:
    """The alert and retry flags of `ndescope serve`, unparsed. `--alerts-only` takes them too."""

    notify_env: Sequence[str] = ()
    heartbeat_env: str | None = None
    silence: str | None = None
    every_run: bool = False
    retries: int = DEFAULT_RETRIES
    retry_delay: str = DEFAULT_RETRY_DELAY

    def applied_to(self, settings: JobSettings) -> JobSettings:
        """Apply the flags, keeping addresses that are not given. Raises `InputError` if bad."""
        variables = [name.strip() for each in self.notify_env for name in each.split(",")]
        if self.silence is not None:
            _parse_silence(self.silence)
        for flag, is_given in (("--silence", self.silence), ("--every-run", self.every_run)):
            if is_given and not variables:
                raise InputError.of("nightly.needs_address", flag=flag)
        if not 0 <= self.retries <= _MAX_RETRIES:
            raise InputError.of("nightly.bad_retries", value=self.retries, most=_MAX_RETRIES)
        delay = parse_duration(self.retry_delay, "--retry-delay") or 0
        changes: dict[str, Any] = {"retries": self.retries, "retry_seconds": delay}
        if (variable := self.heartbeat_env) is not None:
            changes["heartbeat"] = None if variable == _OFF else heartbeat_in(variable)
        if variables:
            settings = settings.with_addresses([*map(address_in, variables)])
            changes["every_run"] = self.every_run
        return settings.model_copy(update=changes)


def serve_study(
    study: Path,
    out: Path,
    *,
    cron: str,
    verify_cron: str,
    timezone: str | None,
    name: str,
    fail_on: Sequence[str],
    time_limit: str,
    report_url: str | None,
    flags: AlertFlags,
) -> None:
    """Make the deployments, and carry out their runs until the process is stopped.

    What can be checked is checked now, while someone is there to read the message.
    """
    of_both = {"out": str(out.absolute()), "time_limit": time_limit}
    parameters = {
        "study": str(study.absolute()),
        **of_both,
        "fail_on": chosen_concerns(fail_on),
        "report_url": report_url,
    }
    limit = parse_duration(time_limit, "--time-limit") or math.inf
    flags.applied_to(JobSettings())
    if report_url is not None and not re.fullmatch(r"(https?://|file:/)[^\s?#@]+", report_url):
        raise InputError.of("nightly.bad_report_url")
    study_file = read_study(study, Problems()).study_file
    zone = timezone or study_file.study.settings.timezone
    schedule, is_verified = _schedule("--cron", cron, zone), verify_cron.lower() != _OFF
    to_verify = _schedule("--verify-cron", verify_cron, zone) if is_verified else None
    earlier = _check_name_is_free(name, study.absolute())
    _check_databases(study_file)
    _prepare_folder(out.absolute(), earlier)
    # A night that is missed while this is down shows as late, and is made up when it is back.
    runner = Runner(name=name, limit=1, pause_on_shutdown=False)
    add = partial(runner.add_flow, entrypoint_type=EntrypointType.MODULE_PATH)
    deployment_id: Any = add(descope_flow, name=name, schedule=schedule, parameters=parameters)
    # With no schedule, it can still be started by hand.
    schedules = [to_verify] if to_verify else []
    add(verify_flow, name=name + NAME_ENDING, schedules=schedules, parameters=of_both)
    title = study_title(study_file.study.settings.title)
    addresses = connect_alerts(name, flags, title=title)
    log.info("The schedule is %s in %s. Reports go to %s.", cron, zone, out.absolute())
    log.info("Serving. To run it now: prefect deployment run ndescope/%s", name)
    chores = [partial(retry_after_a_crash, deployment_id, name)]
    relay = [automations.Relay(name).send_the_undelivered] if addresses else []
    with (
        watchdog.supervising(
            deployment_id,
            longest_run=limit + 3 * watchdog.GRACE_SECONDS,
            notify=partial(_notify, addresses, title) if addresses else None,
            chores=[*chores, *relay],
        ),
        suppress(KeyboardInterrupt, TerminationSignal),
    ):
        asyncio.run(runner.start())


def set_up_alerts_only(study: Path, name: str, flags: AlertFlags) -> None:
    """Connect the addresses of a deployment that exists, and send them a test message."""
    if not flags.notify_env:
        raise InputError.of("nightly.needs_address", flag="--alerts-only")
    flags.applied_to(JobSettings())
    title = study_title(load_study(study).study.settings.title)
    addresses, served = connect_alerts(name, flags, title=title), _deployment_named(name)
    time.sleep(automations.SECONDS_TO_LOAD_AUTOMATIONS)
    try:
        automations.send_test(served.id, addresses)
    finally:
        send_events([automations.watch_event(automations.WATCH_BEGUN, served.id)])
    log.info("The Prefect server has delivered a test message to each address.")


def connect_alerts(name: str, flags: AlertFlags, *, title: str) -> list[Address]:
    """Store a deployment's settings, and have the server watch it. Returns its addresses."""
    served, settings = _deployment_named(name), flags.applied_to(JobSettings.load(name))
    addresses = list(settings.addresses.values())
    if not flags.notify_env:
        seconds = automations.stored_silence(name)
    else:
        seconds = _parse_silence(flags.silence) if flags.silence else _default_silence(served)
    settings.save(name)
    if addresses:
        out = Path(served.parameters.get("out", ""))
        link = report_link(out, served.parameters.get("report_url"))
        verifier = _find_deployment(name + NAME_ENDING, verify_flow.name)
        ids = [served.id, *([verifier.id] if verifier else [])]
        automations.set_up_automations(
            name, ids, addresses, title=title, link=link, silence=seconds
        )
        quiet = f", and so does {format_duration(seconds)} without a good run" if seconds else ""
        kinds = listed(dict.fromkeys(each.kind for each in addresses), None, "and")
        log.info("Alerts and failures go to the %s address%s.", kinds, quiet)
    return addresses


def _notify(addresses: Sequence[Address], title: str, news: str) -> None:
    """Send to every address. Raises `ConnectionError` only if all fail, to avoid duplicates."""
    failures = []
    for address in addresses:
        try:
            deliver(address, Message(f"{title}: {news}", [news], f"{title}: "))
        except ConnectionError as error:
            failures.append(error)
    if len(failures) == len(addresses):
        raise failures[0]


def _prepare_folder(out: Path, earlier: DeploymentResponse | None) -> None:
    """Create the output folder. If it looks like an unmounted share, only warn: it may return."""
    try:
        if earlier:
            check_folder(earlier.model_copy(update={"parameters": {"out": str(out)}}), out)
    except InputError as error:
        log.warning("%s", Finding.warning("nightly.other_folder", cause=str(error)))
    else:
        make_folder(out)
        last_announced(out)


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


def _schedule(flag: str, cron: str, timezone: str) -> Schedule:
    if timezone != "UTC" and timezone not in zoneinfo.available_timezones():
        raise InputError.of("nightly.bad_timezone", value=timezone)
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise InputError.of("nightly.bad_cron", flag=flag, value=cron) from None


def _check_name_is_free(name: str, study: Path) -> DeploymentResponse | None:
    """Refuse the name of another study's deployment, which Prefect would silently replace."""
    served = _find_deployment(name)
    if served and (other := served.parameters.get("study")) != str(study):
        raise InputError.of("nightly.name_taken", value=name, other=other)
    return served


def _deployment_named(name: str) -> DeploymentResponse:
    if served := _find_deployment(name):
        return served
    raise InputError.of("nightly.no_deployment", value=f"ndescope/{name}")


def _find_deployment(name: str, flow: str = descope_flow.name) -> DeploymentResponse | None:
    if not name.strip() or not set(name).isdisjoint("/%&><?#"):
        raise InputError.of("nightly.bad_name", value=name)
    if not get_current_settings().api.url:
        raise InputError.of("nightly.no_server")
    try:
        with get_client(sync_client=True) as client:
            return client.read_deployment_by_name(f"{flow}/{name}")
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
