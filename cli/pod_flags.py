"""Groups of flags that the `ndescope pod` commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

Units = Annotated[str | None, Parameter(help="A label for sizes, such as mm. None are converted.")]
Title = Annotated[str | None, Parameter(help="The report's title.")]
Switch = Annotated[bool, Parameter(negative=())]
Numbers = Annotated[list[float] | None, Parameter(consume_multiple=True, negative=())]
Secondary = Annotated[
    str | None, Parameter(help="The column of a second flaw parameter, such as aspect ratio.")
]
StopBelow = Annotated[
    float | None,
    Parameter(
        help="The stopping rule: give up an interval whose maximum probability of passing is "
        "below this fraction, such as 0.5. Choose it before the first trial."
    ),
]


@Parameter(name="*", group="Layout of the table")
@dataclass(frozen=True, kw_only=True)
class TableFlags:
    """
    Parameters
    ----------
    inspector
        The column of inspectors, in a table with one row for each inspection.
    flaw
        The column that names each flaw. Its repeats count as one flaw.
    repeats
        The columns of readings are repeats by one inspector, not several inspectors.
    independent
        Every row is a separate flaw, even where a column of names repeats.
    blank_size
        The text in the size column that marks an unflawed site. Size 0 does so by default.
    blanks_file
        A table of unflawed sites, with the same columns of readings.
    empty
        What an empty reading means. The default is to skip it, with a warning.
    """

    inspector: str | None = None
    flaw: str | None = None
    repeats: Switch = False
    independent: Switch = False
    blank_size: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    blanks_file: Path | None = None
    empty: Literal["skip", "miss"] | None = None


@Parameter(name="*", group="Standard NDE flaw size")
@dataclass(frozen=True, kw_only=True)
class StandardFlags:
    """
    Parameters
    ----------
    coverage
        The share of inspectors that the size covers.
    confidence
        The confidence in that share. Each inspector's own bound stays 90/95.
    specification
        A TOML file with the lines of the report's summary specification.
    """

    coverage: float = 0.9
    confidence: float = 0.5
    specification: Path | None = None


@Parameter(name="*", group="Plan of a demonstration")
@dataclass(frozen=True, kw_only=True)
class DemonstrationFlags:
    """
    Parameters
    ----------
    edges
        The edges of the size intervals, in rising order.
    reliability
        The POD to be shown.
    confidence
        The confidence in it.
    misses
        The misses that each interval can afford. For 90/95, 0 takes 29 flaws and 1 takes 46.
    """

    edges: Numbers = None
    reliability: float = 0.9
    confidence: float = 0.95
    misses: int = 0
    stop_below: StopBelow = None


NO_DEMONSTRATION_FLAGS = DemonstrationFlags()
NO_TABLE_FLAGS = TableFlags()
NO_STANDARD_FLAGS = StandardFlags()
