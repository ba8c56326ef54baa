"""`ndescope serve`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..flows.watchdog import USUAL_TIME_LIMIT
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
    notify_env: str | None = None,
    silence: str | None = None,
    time_limit: str = USUAL_TIME_LIMIT,
    report_url: str | None = None,
    alerts_only: Annotated[bool, Parameter(negative=())] = False,
) -> None:
    """Run a study on a schedule, on this machine, until stopped. Needs a Prefect server.

    Example: `ndescope serve study.toml --cron "0 3 * * *" --out out --notify-env NDE_WEBHOOK`

    Parameters
    ----------
    study
        The study file. Each run reads it afresh.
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
        The environment variable that holds a webhook's address. Alerts, failed runs and silence
        are posted to it.
    silence
        Raise an alert after this long without a good run, such as 26h, or none. The default is the
        schedule's longest gap and two hours more.
    time_limit
        Stop a run that takes longer than this, such as 90m, or none.
    report_url
        Where people open the output folder, for the links in alerts. The default is its path.
    alerts_only
        Serve nothing. Set up the alerts of a deployment that exists, and post a test message.
    """
    from ..flows.serve import notify_deployment, serve_study

    if alerts_only:
        notify_deployment(study, name, notify_env, silence)
        return
    serve_study(
        study,
        out,
        cron=cron,
        timezone=timezone,
        name=name,
        fail_on=fail_on,
        time_limit=time_limit,
        notify_env=notify_env,
        silence=silence,
        report_url=report_url,
    )
