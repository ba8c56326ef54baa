"""`main`, which runs any command and gives its exit status, and `demo`, which calls it.

Command modules import their work inside the function, so that `--help` stays quick.
"""

import atexit
import gc
import io
import logging
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from cyclopts import App, CycloptsError, Parameter

from .. import __version__
from ..flows.prefect_choice import explaining_server_faults
from ..schemas import InputError
from .calculators import bound, plan, tail
from .fracture import fracture
from .history import diff, explain, export, verify
from .options import Out
from .pod import pod
from .serve import serve
from .study import check, init, rule, run, schema

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130

app = App(
    name="ndescope",
    version=__version__,
    help_format="markdown",
    default_parameter=Parameter(negative_iterable=()),
    help="""Price the risk of descoping a nondestructive inspection from its history.

Example: `ndescope demo --out demo`, then open demo/report.html.

Exit status: 0 done, 2 bad input, 3 a concern named by --fail-on, 1 anything else.""",
)

app.command(pod)
app.command(fracture)
for f in (init, run, check, rule, serve, schema, diff, explain, verify, export, bound, plan, tail):
    app.command(f)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, as the `ndescope` program does, but without leaving Python.

    Parameters
    ----------
    arguments : sequence of str, optional
        What would follow `ndescope` on the command line. The default is this process's own.

    Returns
    -------
    int
        The exit status: 0 when done, 2 for bad input, 3 for a concern that ``--fail-on`` names,
        and 1 for anything else. The reason goes to standard error.

    Raises
    ------
    SystemExit
        With status 130, if Ctrl-C interrupts the command, so that a calling script stops too.

    Examples
    --------
    With no rejection in 3,000 inspections, the 95% bound is 1 - 0.05 ** (1 / 3000):

    >>> from ndescope.cli import main
    >>> main(["bound", "0", "3000", "--json"])
    {..."upper_bound": 0.000998...}
    0
    """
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


@app.command
def demo(name: str = "factory", /, *, out: Out = Path("out")) -> int:
    """Copy an example's inputs to a folder, for you to edit, and run it there.

    Example: `ndescope demo --out demo`

    Parameters
    ----------
    name
        factory (a simulated five-year inspection history), shop (paper forms, an order system and
        a ticket log), full (from records to flight risk), pod (probability of detection), tube,
        tank or coupon (crack growth), or welds (flaw sizes from two inspection methods).
    """
    from ..fixtures.examples import EXAMPLES
    from ..history.output_files import make_folder
    from ..ingest.safe_writes import naming_a_full_disk

    if name not in EXAMPLES:
        raise InputError.of("run.unknown_example", value=name, known=list(EXAMPLES))
    for relative, content in EXAMPLES[name].inputs().items():
        path = out / relative
        make_folder(path.parent)
        if not path.exists():
            with naming_a_full_disk(path):
                path.write_bytes(content)
        elif path.read_bytes() != content:
            print(f"Kept your {path}, which differs from the example's.", file=sys.stderr)
    for command in EXAMPLES[name].commands:
        arguments = [argument.replace("{out}", out.as_posix()) for argument in command]
        print("> ndescope", subprocess.list2cmdline(arguments), flush=True)
        if status := main(arguments):
            return status
    return 0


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
