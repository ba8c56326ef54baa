"""The command `serve`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..flows import time_limits
from .options import Out


def serve(
    study: Path,
    /,
    *,
    cron: str = "0 3 * * *",
    out: Out = Path("out"),
    timezone: str | None = None,
    name: str = "nightly",
    fail_on: tuple[str, ...] = (),
    notify_env: tuple[str, ...] = (),
    heartbeat_env: str | None = None,
    every_run: Annotated[bool, Parameter(negative=())] = False,
    silence: str | None = None,
    time_limit: str = time_limits.DEFAULT_TIME_LIMIT,
    retries: int = time_limits.DEFAULT_RETRIES,
    retry_delay: str = time_limits.DEFAULT_RETRY_DELAY,
    verify_cron: str = "0 5 * * 0",
    report_url: str | None = None,
    alerts_only: Annotated[bool, Parameter(negative=())] = False,
) -> None:
    """Run a study on a schedule, on this machine, until stopped. Needs a Prefect server.

    Example: `ndescope serve study.toml --cron "0 3 * * *" --out out --notify-env NDE_WEBHOOK`

    Parameters
    ----------
    study
        The study file. Each run reads it again.
    cron
        When to run: minute, hour, day, month and weekday.
    timezone
        The schedule's time zone, such as America/Chicago. The default is the study's.
    name
        The deployment's name. Each study on one server needs its own.
    fail_on
        Mark a run as failed, after writing its results, if the study raises this concern, such as
        unstable or vanished. Repeat the flag or use commas for several.
    notify_env
        The environment variable that holds an address for alerts, failed runs and silence: a Teams
        workflow, a Slack or other webhook, or mailtos:// for e-mail. Repeat the flag for several.
    heartbeat_env
        The environment variable that holds a web address to call after each good run, or none.
    every_run
        Send a message after every run, even one with no alert.
    silence
        Raise an alert after this long without a good run, such as 26h, or none. The default is the
        schedule's longest gap and two hours more.
    time_limit
        Stop a run that takes longer than this, such as 90m, or none.
    retries
        How many more times a failed run is tried.
    retry_delay
        How long to wait before each of those tries.
    verify_cron
        When to verify the output folder, or none. The default is Sundays at 05:00.
    report_url
        Where people open the output folder, for the links in alerts. The default is its path.
    alerts_only
        Serve nothing. Set up the alerts of a deployment that exists, and send a test message.
    """
    from ..flows.nightly.serve import AlertFlags, serve_study, set_up_alerts_only

    flags = AlertFlags(notify_env, heartbeat_env, silence, every_run, retries, retry_delay)
    if alerts_only:
        set_up_alerts_only(study, name, flags)
        return
    serve_study(
        study,
        out,
        cron=cron,
        verify_cron=verify_cron,
        timezone=timezone,
        name=name,
        fail_on=fail_on,
        time_limit=time_limit,
        report_url=report_url,
        flags=flags,
    )
