"""`ndescope fracture`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Parameter

from .options import Out, UsePrefect
from .read_flags import NO_READ_FLAGS, ReadFlags

if TYPE_CHECKING:
    from ..reports.fracture import AnyResult

CaseFile = Annotated[Path, Parameter(name="CASE", help="The case file (TOML).")]

fracture = App(
    name="fracture",
    help="""Crack growth: how many parts would fail, and by which mission.

Example: `ndescope fracture run case.toml`. For a case file to edit: `ndescope demo tube`.""",
)


@fracture.command
def run(
    case: CaseFile,
    /,
    *,
    out: Out = Path("out"),
    threads: int | None = None,
    dask: str | None = None,
    prefect: UsePrefect = None,
) -> None:
    """Find the probability of failure after each mission, at each confidence level.

    Example: `ndescope fracture run case.toml --out out`

    Parameters
    ----------
    threads
        The default is every core, or 1 for each Dask task. It does not change the answer.
    dask
        Run the outer loop on a Dask cluster, through Prefect: a scheduler's address, or local.
    """
    from .. import flows
    from ..flows.prefect_choice import wants_prefect

    if dask:
        from ..flows.fracture import run_on_dask

        _print(run_on_dask(case, out, dask, threads), out)
    elif wants_prefect(prefect):
        _print(flows.fracture_flow(case, out=out, threads=threads), out)
    else:
        _print(flows.run_fracture(case, out=out, threads=threads), out)


@fracture.command
def life(case: CaseFile, /, *, out: Out = Path("out")) -> None:
    """Find one flaw's deterministic life, and the critical initial flaw size.

    Example: `ndescope fracture life case.toml`
    """
    from ..flows import fracture_life

    _print(fracture_life(case, out=out), out)


@fracture.command
def eifs(
    case: CaseFile,
    cracks: Annotated[Path, Parameter(name="FILE", help="A table with a row for each crack.")],
    /,
    *,
    size: str = "size",
    missions: str = "missions",
    out: Out = Path("out"),
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Back-calculate equivalent initial flaw sizes from cracks found in service.

    Example: `ndescope fracture eifs case.toml cracks.csv --size depth --missions flights`

    Parameters
    ----------
    size
        The column of crack depths, in the case's units.
    missions
        The column of missions flown before each crack was found.
    """
    from ..flows.steps.fracture_inputs import eifs_file

    _print(eifs_file(case, cracks, (size, missions), reading.to_options(), out), out)


@fracture.command
def fit(
    path: Annotated[Path, Parameter(name="FILE", help="A table with a row for each test.")],
    /,
    *,
    column: str,
    distribution: Literal["normal", "lognormal", "weibull", "pareto"] | None = None,
    out: Out = Path("out"),
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Fit a distribution to test data, and print it, with its uncertainty, for a case file.

    Example: `ndescope fracture fit coupons.csv --column toughness`

    Parameters
    ----------
    column
        The column of measurements.
    distribution
        The default is whichever of normal, lognormal and weibull fits best.
    """
    from ..flows.steps.fracture_inputs import fit_file

    _print(fit_file(path, column, distribution, reading.to_options(), out), out)


def _print(result: "AnyResult", out: Path) -> None:
    from ..reports.fracture.text import text_of

    print(f"{text_of(result)}\nReport: {out / 'report.html'}")
