"""The list of commands, and the exit statuses that they share.

Command modules import their work inside the function, so that `--help` stays quick.
"""

import atexit
import gc
import io
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cyclopts import App, CycloptsError, Parameter

from .. import __version__
from ..flows.prefect_choice import explaining_server_faults
from ..schemas import InputError
from .bound import bound
from .demo import demo
from .fracture import fracture
from .history import diff, explain, export, verify
from .init import init
from .plan import plan
from .pod import pod
from .study import check, rule, run, schema, serve
from .tail import tail

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130

app = App(
    name="ndescope",
    version=__version__,
    help_format="markdown",
    default_parameter=Parameter(negative_iterable=()),
    help="""Price the risk of descoping a nondestructive inspection from its history.

Example: `ndescope demo --out demo`, then open demo/report.html.

Exit status: 0 done, 2 bad input, 3 a finding named by --fail-on, 1 anything else.""",
)


app.command(pod)
app.command(fracture)
app.command(init)
app.command(run)
app.command(check)
app.command(rule)
app.command(serve)
app.command(diff)
app.command(explain)
app.command(verify)
app.command(export)
app.command(demo)
app.command(bound)
app.command(plan)
app.command(tail)
app.command(schema)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if arguments is None:
        # The process is ours. Sweeping the libraries' many objects would take a fifth of a run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        if sys.argv[1:2] == ["run"]:
            from ..reports.chart_warm_up import start_warming_up

            start_warming_up()  # The other core has nothing to do while the libraries load.
    try:
        with _plain_logs(), explaining_server_faults():
            status = app(arguments, exit_on_error=False, result_action="return_value")
    except CycloptsError:
        return _BAD_INPUT
    except InputError as error:
        print(error, file=sys.stderr)
        return _BAD_INPUT
    except OSError as error:
        print(f"ndescope stopped: {error}", file=sys.stderr)
        return _FAILED
    except KeyboardInterrupt:
        return _INTERRUPTED
    return status if isinstance(status, int) else 0


@contextmanager
def _plain_logs() -> Iterator[None]:
    # A redirected Windows console has a code page that lacks most characters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log = logging.getLogger("ndescope")
    handlers, propagate, level = log.handlers, log.propagate, log.level
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.handlers, log.propagate = handlers, propagate
        log.setLevel(level)
