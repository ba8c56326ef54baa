"""`ndescope pod`. Each flag is the key of the same name in the command's study model."""

from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Parameter

from ..schemas.pod.choices import HitMissBound, Link, NoiseModel, SignalBound
from .options import NO_READ_FLAGS, Out, ReadFlags, UsePrefect

File = Annotated[
    Path, Parameter(name="FILE", help="A table with a row for each flaw or inspection.")
]
SizeColumn = Annotated[str, Parameter(help="The column of flaw sizes.")]
Calls = Annotated[
    list[str],
    Parameter(help="A column of hits (1) and misses (0). Repeat the flag for each inspector."),
]
Switch = Annotated[bool, Parameter(negative=())]
Numbers = Annotated[list[float] | None, Parameter(consume_multiple=True)]
LogSize = Annotated[Switch, Parameter(help="Model the logarithm of size.")]

pod = App(
    name="pod",
    help="""Probability of detection (POD): what an inspection can find.

Example: `ndescope pod hitmiss calls.csv --size length --calls found`""",
)


@Parameter(name="*", group="Layout of the table")
@dataclass(frozen=True, kw_only=True)
class TableFlags:
    inspector: str | None = None
    """The column of inspectors, in a table with one row for each inspection."""
    flaw: str | None = None
    """The column that names each flaw. Its repeats count as one flaw."""
    repeats: Switch = False
    """The columns of readings are repeats by one inspector, not several inspectors."""
    independent: Switch = False
    """Every row is a separate flaw, even where a column of names repeats."""
    blank_size: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """The text in the size column that marks an unflawed site. Size 0 does so by default."""
    blanks_file: Path | None = None
    """A table of unflawed sites, with the same columns of readings."""
    empty: Literal["skip", "miss"] | None = None
    """What an empty reading means. The default is to skip it, with a warning."""


@Parameter(name="*", group="Flaw size")
@dataclass(frozen=True, kw_only=True)
class CurveFlags:
    log_size: LogSize = False
    secondary: str | None = None
    """The column of a second flaw parameter, such as aspect ratio."""
    coverage: float = 0.9
    """The share of inspectors that the Standard NDE flaw size covers."""
    confidence: float = 0.5
    """The confidence in that share. Each inspector's own bound stays 90/95."""
    specification: Path | None = None
    """A TOML file with the lines of the report's summary specification."""


@Parameter(name="*", group="Demonstration")
@dataclass(frozen=True, kw_only=True)
class DemonstrationFlags:
    edges: Numbers = None
    """The edges of the size intervals, in rising order."""
    reliability: float = 0.9
    """The POD to be shown."""
    confidence: float = 0.95
    """The confidence in it."""
    stop_below: float | None = None
    """The stopping rule: give up an interval whose maximum probability of passing is below this
    fraction, such as 0.5. Choose it before the first trial."""


@Parameter(name="*", group="Report")
@dataclass(frozen=True, kw_only=True)
class ReportFlags:
    units: str | None = None
    """A label for sizes, such as mm. None are converted."""
    title: str | None = None
    """The report's title."""
    out: Out = Path("out")
    prefect: UsePrefect = None


_TABLE, _CURVE, _REPORT = TableFlags(), CurveFlags(), ReportFlags()
_DEMONSTRATION = DemonstrationFlags()


@pod.command
def hitmiss(
    path: File,
    /,
    *,
    size: SizeColumn,
    calls: Calls,
    link: Link = "logit",
    bound: HitMissBound | None = None,
    firth: Switch = False,
    floor: Switch = False,
    ceiling: Switch = False,
    curve: CurveFlags = _CURVE,
    report: ReportFlags = _REPORT,
    table: TableFlags = _TABLE,
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Fit POD curves to hits and misses.

    Example: `ndescope pod hitmiss calls.csv --size length --calls ann --calls bo`

    Parameters
    ----------
    link
        The shape of the curve.
    bound
        The method of a90/95. The default is nasa, but mil-hdbk-1823a with --firth, --floor or
        --ceiling.
    firth
        Use Firth's method, which gives a curve when hits and misses do not overlap.
    floor
        Estimate a POD above 0 for the smallest flaws.
    ceiling
        Estimate a POD below 1 for the largest flaws.
    """
    _run("HitMissStudy", locals())


@pod.command
def signal(
    path: File,
    /,
    *,
    size: SizeColumn,
    signals: list[str],
    threshold: float,
    left: float | None = None,
    right: float | None = None,
    log_signal: Switch = False,
    bound: SignalBound = "nasa",
    noise: NoiseModel = "lognormal",
    curve: CurveFlags = _CURVE,
    report: ReportFlags = _REPORT,
    table: TableFlags = _TABLE,
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Fit POD curves to signal strength, by censored regression.

    Example: `ndescope pod signal scan.csv --size depth --signals mV --threshold 600 --left 200`

    Parameters
    ----------
    signals
        A column of signals. Repeat the flag for each inspector.
    threshold
        The signal at which a flaw is called.
    left
        Signals at or below this level are censored: the noise floor.
    right
        Signals at or above this level are censored: saturation.
    log_signal
        Model the logarithm of the signal.
    bound
        The method of a90/95. Only tolerance keeps its full 95% confidence in a small study.
    noise
        The distribution of the signals at unflawed sites.
    """
    _run("SignalStudy", locals())


@pod.command
def demonstrate(
    path: File,
    /,
    *,
    size: SizeColumn,
    calls: Calls,
    requalify: tuple[float, float] | None = None,
    record: Path | None = None,
    demonstration: DemonstrationFlags = _DEMONSTRATION,
    report: ReportFlags = _REPORT,
    table: TableFlags = _TABLE,
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Count a pass/fail demonstration, such as 29 of 29, by the ASNT practice.

    Without --edges, all the flaws are in one interval.

    Example: `ndescope pod demonstrate calls.csv --size length --calls found --edges 1 2 3 4`

    Parameters
    ----------
    requalify
        The two edges of the one interval to test again after a minor change.
    record
        A TOML file that lists the equipment, the personnel and the procedure, for the report.
    """
    _run("DemonstrationStudy", locals())


@pod.command
def design(
    *,
    a50: Annotated[float | None, Parameter(name="--a50", help="The prior size at 50% POD.")] = None,
    a90: Annotated[float | None, Parameter(name="--a90", help="The prior size at 90% POD.")] = None,
    data: Literal["hitmiss", "signal", "demonstration"] = "hitmiss",
    link: Link | None = None,
    log_size: LogSize = False,
    smallest: float | None = None,
    largest: float | None = None,
    flaws: int | None = None,
    replicates: int = 4,
    blanks: int | None = None,
    training: int = 6,
    hidden_repeats: int = 0,
    secondary: str | None = None,
    secondary_levels: Numbers = None,
    inspectors: int = 10,
    roster: Path | None = None,
    seed: int | None = None,
    misses: Annotated[int, Parameter(group="Demonstration")] = 0,
    report: ReportFlags = _REPORT,
    demonstration: DemonstrationFlags = _DEMONSTRATION,
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Plan a study: flaw sizes, inspectors, and a blind random order for each.

    Example: `ndescope pod design --a50 0.11 --a90 0.17 --roster staff.csv`

    Parameters
    ----------
    data
        The kind of study. A demonstration needs --edges, and the others need --a50 and --a90.
    link
        The prior curve's shape. The default is logit for hit/miss and probit for signals.
    smallest
        The smallest flaw, in place of the size that the prior gives.
    largest
        The largest flaw, likewise.
    flaws
        The number of flaws. The default is 60 for hit/miss and 40 for signals.
    replicates
        The number of flaws of each nominal size.
    blanks
        The number of unflawed sites. The default is 60 for hit/miss, 40 for signals, and one for
        each flaw in a demonstration.
    training
        The number of further specimens on which the inspectors practise.
    hidden_repeats
        The number of specimens that each inspector gets a second time, under another label.
    secondary
        The name of a second flaw parameter, such as "aspect ratio".
    secondary_levels
        The values of that parameter. The flaws of each size are shared out among them.
    inspectors
        The number of inspectors, when there is no roster.
    roster
        A table with the columns facility and inspector, to draw the inspectors from.
    seed
        Repeats an earlier plan. The default is a new seed, which is printed.
    misses
        The misses that each interval can afford. For 90/95, 0 takes 29 flaws and 1 takes 46.
    """
    _run("DesignStudy", locals())


def _run(model: str, arguments: dict[str, Any]) -> None:
    """Check a command's arguments against the study model of that name, and run the study."""
    from ..flows.prefect_choice import wants_prefect
    from ..flows.steps.pod import run_pod
    from ..reports.pod import summary
    from ..schemas.pod import options, study
    from ..schemas.toml_file import load_toml, parse_flags

    flags: dict[str, Any] = {}
    for name, value in arguments.items():
        flags |= vars(value) if is_dataclass(value) else {name: value}
    out, prefect = flags.pop("out"), flags.pop("prefect")
    if path := flags.get("specification"):
        flags["specification"] = load_toml(path, study.Specification)
    if path := flags.get("record"):
        flags["record"] = load_toml(path, options.DemonstrationRecord)
    checked = parse_flags(flags, getattr(study, model))
    if wants_prefect(prefect):
        from ..flows.pod import pod_flow

        print(summary(pod_flow(checked, out=out)))
    else:
        print(summary(run_pod(checked, out=out)))
    print(f"Report: {out / 'report.html'}")
