"""How a flow run keeps to its time limit, and says how it ended."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any

from prefect import get_client
from prefect.runtime import deployment, flow_run
from prefect.states import Failed
from prefect.utilities.timeout import timeout

from .notifications import RUN_BEGUN, RUN_ENDED, RUN_FAILED, send_events
from .watchdog import ending_the_process, overtime, seconds_in

# The time that a run is given to stop by itself, after its limit.
GRACE_SECONDS = 30


class _OvertimeError(TimeoutError):
    """Unlike the `TimeoutError` of a step, it means that the whole run's time is up."""


@contextmanager
def watched(time_limit: str) -> Iterator[None]:
    """Stop the block at the time limit, and tell the deployment's automations of its end.

    Prefect's timeout works only between Python's steps, and not at all on Windows. A deployment's
    run has a process of its own, which is ended if that timeout does not stop it.
    """
    seconds, context = seconds_in(time_limit, "time_limit"), copy_context()
    too_long = overtime(seconds or 0)

    def give_up() -> None:
        _tell(RUN_FAILED, too_long)
        with get_client(sync_client=True) as client:
            state: Any = Failed(name="TimedOut", message=too_long)
            client.set_flow_run_state(flow_run.id, state, force=True)

    last_resort = seconds + GRACE_SECONDS if seconds and deployment.id else None
    _tell(RUN_BEGUN)  # The first heartbeat is only queued, and may die with the process.
    try:
        with (
            ending_the_process(last_resort, lambda: context.run(give_up)),
            timeout(seconds, _OvertimeError),
        ):
            yield
    except _OvertimeError:
        _tell(RUN_FAILED, too_long)
        raise TimeoutError(too_long) from None
    except Exception as error:
        _tell(RUN_FAILED, str(error) or repr(error))
        raise
    _tell(RUN_ENDED)


def _tell(event: str, message: str = "") -> None:
    """Prefect holds back its own events for 15 minutes if a run starts as soon as it is planned."""
    if not deployment.id:
        return
    resource = {
        "prefect.resource.id": f"prefect.flow-run.{flow_run.id}",
        "prefect.state-message": message[:2000],
    }
    related = {
        "prefect.resource.id": f"prefect.deployment.{deployment.id}",
        "prefect.resource.role": "deployment",
    }
    with suppress(Exception):  # Prefect's own events remain, and the run's error must not be lost.
        send_events([{"event": event, "resource": resource, "related": [related]}])
