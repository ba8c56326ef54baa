"""`ndescope fracture`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import App, Parameter

from .options import NO_READ_FLAGS, Out, ReadFlags, UsePrefect

if TYPE_CHECKING:
    from ..reports.fracture.text import AnyResult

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
    from ..flows.steps.fracture.fitting import eifs_file

    _print(eifs_file(case, cracks, (size, missions), reading.to_options(), out), out)


@fracture.command
def fit(
    path: Annotated[Path, Parameter(name="FILE", help="A table with a row for each test.")],
    /,
    *,
    column: str,
    distribution: Literal["normal", "lognormal", "weibull", "pareto", "truncated_normal"]
    | None = None,
    lower: float | None = None,
    upper: float | None = None,
    out: Out = Path("out"),
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Fit a distribution to test data, compare the families, and print one for a case file.

    Example: `ndescope fracture fit coupons.csv --column toughness`

    Parameters
    ----------
    column
        The column of measurements.
    distribution
        The default is whichever of normal, lognormal and weibull fits best.
    lower
        The lower limit of a truncated normal, such as a drawing's tolerance.
    upper
        The upper limit of a truncated normal.
    """
    from ..flows.steps.fracture.fitting import fit_file

    _print(fit_file(path, column, distribution, (lower, upper), reading.to_options(), out), out)


@fracture.command
def rates(
    path: Annotated[Path, Parameter(name="FILE", help="A table with a row for each reading.")],
    /,
    *,
    units: Literal["si", "us"] = "si",
    length_unit: Literal["m", "cm", "mm", "um", "in", "mil"] | None = None,
    specimen: str | None = None,
    size: str | None = None,
    cycles: str | None = None,
    width: float | None = None,
    stress_range: float | None = None,
    load_range: float | None = None,
    thickness: float | None = None,
    rate: str | None = None,
    delta_k: str | None = None,
    out: Out = Path("out"),
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Fit the Paris law's constants, and their scatter, to crack growth tests.

    Example: `ndescope fracture rates tests.csv --rate dadN --delta-k dK`

    Parameters
    ----------
    units
        The units of the tests and of the constants: si is m, MPa and kN; us is in, ksi and kip.
    length_unit
        The unit of the sizes, the rates, the width and the thickness, if it is not m or in.
    specimen
        The column that names the specimen. The default is a column called specimen, if any.
    size
        The column of crack sizes: a centre crack's half-length, or the length from the load line.
    cycles
        The column of cycles at each size.
    width
        The specimen's full width, or a compact specimen's width from the load line.
    stress_range
        For a centre crack, the range of the gross stress. Leave out any part below zero.
    load_range
        For a compact specimen, the range of the load.
    thickness
        The thickness of a compact specimen.
    rate
        The column of growth in a cycle, in place of sizes and cycles.
    delta_k
        The column of the range of K, in MPa sqrt(m) or ksi sqrt(in).
    """
    flags = dict(locals())
    from ..flows.steps.fracture.fitting import rates_file
    from ..schemas.fracture.measurements import RateTests
    from ..schemas.toml_file import parse_flags

    tests = parse_flags({key: flags[key] for key in RateTests.model_fields}, RateTests)
    _print(rates_file(path, tests, reading.to_options(), out), out)


@fracture.command
def flaws(
    survey: Annotated[Path, Parameter(name="SURVEY", help="A TOML file that lists the methods.")],
    /,
    *,
    out: Out = Path("out"),
) -> None:
    """Join the finds of several inspection methods in one flaw exceedance curve.

    Example: `ndescope fracture flaws survey.toml`. For a file to edit: `ndescope demo welds`.
    """
    from ..flows.steps.fracture.fitting import survey_file

    _print(survey_file(survey, out), out)


@fracture.command
def system(
    cases: Annotated[
        list[Path], Parameter(name="CASE", help="The case file of each kind of part.")
    ],
    /,
    *,
    counts: Annotated[tuple[int, ...], Parameter(consume_multiple=True, negative=())] = (),
    missions: int | None = None,
    threads: int | None = None,
    out: Out = Path("out"),
) -> None:
    """Find the reliability of a system that fails when any of its parts does.

    Example: `ndescope fracture system hole.toml tube.toml --counts 80 4`

    Parameters
    ----------
    counts
        How many parts each case stands for, in order. The default is one of each.
    missions
        The service life, in place of each case's own.
    threads
        The default is every core. It does not change the answer.
    """
    from ..flows.steps.fracture.analyses import run_system

    _print(run_system(cases, counts, missions, threads, out), out)


def _print(result: "AnyResult", out: Path) -> None:
    from ..reports.fracture.text import text_of

    print(f"{text_of(result)}\nReport: {out / 'report.html'}")
