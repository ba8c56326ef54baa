"""`ndescope run` as a Prefect flow."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..risk.assessment.result import DescopeResult
from ..schemas.concern_codes import chosen_findings
from .announce import announce
from .prefect_setup import as_task, flow
from .steps.descope import run_steps
from .steps.progress import log


class FindingRaisedError(RuntimeError):
    """The results are written, and hold a finding that `fail_on` names."""


@flow(name="ndescope", persist_result=False)
def descope_flow(
    study: Path, out: Path, *, full: bool = False, fail_on: str | Sequence[str] = ()
) -> DescopeResult:
    """`run_study` with each step as a task. It publishes a summary, and an event for each alert.

    Args:
        study: The study file.
        out: The folder for the report and its history.
        full: Read and judge everything again, in place of reusing the last run's work.
        fail_on: Findings, such as unstable, that fail the flow run once its results are written.
    """
    chosen = chosen_findings(fail_on)
    with _logging_to_prefect():
        run = run_steps(as_task, Path(study), Path(out), full=full)
        as_task(announce, run)
    if raised := [concern.code for concern in run.result.concerns if concern.code in chosen]:
        codes = ", ".join(dict.fromkeys(raised))
        raise FindingRaisedError(f"Run {run.number} is written. Failing as fail_on asks: {codes}.")
    return run.result


@contextmanager
def _logging_to_prefect() -> Iterator[None]:
    """Nobody watches a scheduled run's terminal, so its log is sent to the server as well."""
    from prefect.logging.handlers import APILogHandler
    from prefect.runtime import flow_run

    run_id, handler, level = flow_run.id, APILogHandler(), log.level

    def stamp(record: logging.LogRecord) -> bool:
        record.flow_run_id = run_id  # A step's own threads cannot look it up.
        return True

    handler.addFilter(stamp)
    log.addHandler(handler)
    log.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _drop_needless_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], ConnectionError | FindingRaisedError):
        record.msg, record.args, record.exc_info = "Stopped: %s", (record.exc_info[1],), None
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_drop_needless_traceback)
