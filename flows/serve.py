"""A study on a schedule, run on this machine."""

import zoneinfo
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..history.output_files import make_folder
from ..ingest.databases import check_database
from ..schemas import InputError, Problem
from ..schemas.concern_codes import chosen_findings
from ..schemas.errors import quote
from ..schemas.study import StudyFile
from .descope import descope_flow
from .steps.counting import read_study
from .steps.problems import Problems
from .steps.progress import log

if TYPE_CHECKING:
    from prefect.schedules import Schedule


def serve_study(
    study: Path, out: Path, *, cron: str, timezone: str | None, name: str, fail_on: Sequence[str]
) -> None:
    """Make the deployment, and carry out its runs until the process is stopped.

    What can be checked is checked now, while someone is there to read the message.
    """
    from prefect.types.entrypoint import EntrypointType

    findings = chosen_findings(fail_on)
    study_file = read_study(study, Problems()).study_file
    schedule = _schedule(cron, timezone or study_file.study.settings.timezone)
    _check_name(name, study.absolute())
    _check_databases(study_file)
    make_folder(out)
    log.info("The schedule is %s in %s. Reports go to %s.", cron, schedule.timezone, out.absolute())
    descope_flow.serve(
        name=name,
        schedule=schedule,
        parameters={
            "study": str(study.absolute()),
            "out": str(out.absolute()),
            "fail_on": findings,
        },
        limit=1,
        # A night that is missed while this is down shows as late, and is made up when it is back.
        pause_on_shutdown=False,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def _schedule(cron: str, timezone: str) -> "Schedule":
    from prefect.schedules import Cron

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
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.exceptions import ObjectNotFound
    from prefect.settings import get_current_settings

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
            served = client.read_deployment_by_name(f"{descope_flow.name}/{name}").parameters
    except ObjectNotFound:
        return
    except (httpx.HTTPError, RuntimeError) as error:
        raise ConnectionError(
            f"the Prefect server at PREFECT_API_URL cannot be used ({type(error).__name__}). "
            "Is `prefect server start` running?"
        ) from None
    if served.get("study") != str(study):
        what = f"The deployment {quote(name)} already runs another study, {served.get('study')}."
        remedy = f"Give this one its own --name, or: prefect deployment delete ndescope/{name}"
        raise InputError(Problem(what, remedy))


def _check_databases(study_file: StudyFile) -> None:
    for index, source in enumerate(study_file.study.sources):
        if source.is_database:
            try:
                check_database(study_file, index)
            except ConnectionError as error:
                # After a reboot the database may come up later than this does.
                log.warning("Serving all the same, though %s", error)
