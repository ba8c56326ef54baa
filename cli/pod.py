"""`ndescope pod`. Each flag is the key of the same name in the command's study model."""

from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Parameter

from ..schemas.pod_choices import HitMissBound, Link, NoiseModel, SignalBound
from .options import Out, UsePrefect
from .pod_flags import (
    NO_DEMONSTRATION_FLAGS,
    NO_STANDARD_FLAGS,
    NO_TABLE_FLAGS,
    DemonstrationFlags,
    Numbers,
    Secondary,
    StandardFlags,
    StopBelow,
    Switch,
    TableFlags,
    Title,
    Units,
)
from .read_flags import NO_READ_FLAGS, ReadFlags

File = Annotated[
    Path, Parameter(name="FILE", help="A table with a row for each flaw or inspection.")
]
SizeColumn = Annotated[str, Parameter(help="The column of flaw sizes.")]
Calls = Annotated[
    list[str],
    Parameter(help="A column of hits (1) and misses (0). Repeat the flag for each inspector."),
]
LogSize = Annotated[Switch, Parameter(help="Model the logarithm of size.")]

pod = App(
    name="pod",
    help="""Probability of detection (POD): what an inspection can find.

Example: `ndescope pod hitmiss calls.csv --size length --calls found`""",
)


@pod.command
def hitmiss(
    path: File,
    /,
    *,
    size: SizeColumn,
    calls: Calls,
    link: Link = "logit",
    log_size: LogSize = False,
    bound: HitMissBound | None = None,
    firth: Switch = False,
    floor: Switch = False,
    ceiling: Switch = False,
    secondary: Secondary = None,
    units: Units = None,
    title: Title = None,
    out: Out = Path("out"),
    prefect: UsePrefect = None,
    table: TableFlags = NO_TABLE_FLAGS,
    standard: StandardFlags = NO_STANDARD_FLAGS,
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
    log_size: LogSize = False,
    log_signal: Switch = False,
    bound: SignalBound = "nasa",
    noise: NoiseModel = "lognormal",
    secondary: Secondary = None,
    units: Units = None,
    title: Title = None,
    out: Out = Path("out"),
    prefect: UsePrefect = None,
    table: TableFlags = NO_TABLE_FLAGS,
    standard: StandardFlags = NO_STANDARD_FLAGS,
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
    edges: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    requalify: tuple[float, float] | None = None,
    reliability: float = 0.9,
    confidence: float = 0.95,
    stop_below: StopBelow = None,
    record: Path | None = None,
    units: Units = None,
    title: Title = None,
    out: Out = Path("out"),
    prefect: UsePrefect = None,
    table: TableFlags = NO_TABLE_FLAGS,
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Count a pass/fail demonstration, such as 29 of 29, by the ASNT practice.

    Example: `ndescope pod demonstrate calls.csv --size length --calls found --edges 1 2 3 4`

    Parameters
    ----------
    edges
        The edges of the size intervals, in rising order. The default is one interval.
    requalify
        The two edges of the one interval to test again after a minor change.
    reliability
        The POD to be shown.
    confidence
        The confidence in it.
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
    units: Units = None,
    title: Title = None,
    out: Out = Path("out"),
    prefect: UsePrefect = None,
    demonstration: DemonstrationFlags = NO_DEMONSTRATION_FLAGS,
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
    """
    _run("DesignStudy", locals())


def _run(model: str, arguments: dict[str, Any]) -> None:
    from ..flows.prefect_choice import wants_prefect
    from ..flows.steps.pod import run_pod
    from ..reports.pod import summary
    from ..schemas import pod_study
    from ..schemas.pod_record import DemonstrationRecord
    from ..schemas.toml_file import load_toml, parse_flags

    flags: dict[str, Any] = {}
    for name, value in arguments.items():
        flags |= (
            asdict(value) if is_dataclass(value) and not isinstance(value, type) else {name: value}
        )
    out, prefect = flags.pop("out"), flags.pop("prefect")
    if flags.get("specification"):
        flags["specification"] = load_toml(flags["specification"], pod_study.Specification)
    if "record" in flags:
        record = flags.pop("record")
        flags |= {"record": load_toml(record, DemonstrationRecord)} if record else {}
    study = parse_flags(flags, getattr(pod_study, model))
    if wants_prefect(prefect):
        from ..flows.pod import pod_flow

        print(summary(pod_flow(study, out=out)))
    else:
        print(summary(run_pod(study, out=out)))
    print(f"Report: {out / 'report.html'}")
