"""`ndescope serve`."""

from pathlib import Path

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
) -> None:
    """Run a study on a schedule, on this machine, until stopped. Needs a Prefect server.

    Example: `ndescope serve study.toml --cron "0 3 * * *" --out out`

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
    """
    from ..flows.serve import serve_study

    serve_study(study, out, cron=cron, timezone=timezone, name=name, fail_on=fail_on)
