"""A POD study in full: its options, and where its data are. Flags or a TOML table fill it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from .errors import InputError, Problem, quote
from .fields import fold
from .pod_options import DemonstrationOptions, DesignOptions, HitMissOptions, SignalOptions
from .read_options import ReadOptions
from .toml_file import Table

Study = TypeVar("Study", bound=Table)

Columns = Annotated[
    tuple[str, ...],
    Field(min_length=1),
    BeforeValidator(lambda names: (names,) if isinstance(names, str) else names),
]
# TOML reads an unquoted date or number as such; these keys are free text.
Text = Annotated[str | None, BeforeValidator(lambda value: None if value is None else str(value))]


class Specification(Table):
    """The lines of the summary specification (NASA/TM-20220013822, figure 6.0-1) that the data
    cannot supply."""

    method: Text = None
    procedure: Text = None
    technique: Text = None
    threshold_basis: Text = None
    specimen_material: Text = None
    specimen: Text = None
    specimen_thickness: Text = None
    condition: Text = None
    surface_finish: Text = None
    flaw_type: Text = None
    flaw_production: Text = None
    flaw_shape: Text = None
    size_verification: Text = None
    inspector_population: Text = None
    organization: Text = None
    date: Text = None
    sponsor: Text = None


class InspectionTable(ReadOptions):
    """A table with one row for each flaw, or for each inspection.

    `size`, `inspector` and `flaw` name columns. `repeats` makes the columns of readings repeats by
    one inspector; `independent` says that no row repeats a flaw. `blank_size` is the text that
    marks an unflawed site in the size column, and `blanks_file` a table of more such sites.
    """

    path: Path
    size: str
    inspector: str | None = None
    flaw: str | None = None
    repeats: bool = False
    independent: bool = False
    blank_size: Text = None
    blanks_file: Path | None = None
    empty: Literal["skip", "miss"] | None = None
    title: str | None = None

    def _check_columns(self, readings: tuple[str, ...]) -> Self:
        names = [name for name in (self.size, self.inspector, self.flaw, *readings) if name]
        folded = [fold(name) for name in names]
        if twice := [name for name in names if folded.count(fold(name)) > 1]:
            raise ValueError(f"The column {quote(twice[0])} is named twice. Name each once.")
        if self.inspector and len(readings) > 1 and not self.repeats:
            raise ValueError(
                "With a column of inspectors there is one column of readings. "
                "If the columns are repeats, set repeats."
            )
        if self.flaw and self.independent:
            raise ValueError("flaw marks repeats, and independent denies them. Give one.")
        return self


class CallsTable(InspectionTable):
    calls: Columns

    @model_validator(mode="after")
    def _columns_differ(self) -> Self:
        return self._check_columns(self.calls)


class HitMissStudy(CallsTable, HitMissOptions):
    """The keys of `ndescope pod hitmiss`."""

    analysis: Literal["hitmiss"] = "hitmiss"
    specification: Specification = Specification()


class SignalStudy(InspectionTable, SignalOptions):
    """The keys of `ndescope pod signal`."""

    analysis: Literal["signal"] = "signal"
    signals: Columns
    specification: Specification = Specification()

    @model_validator(mode="after")
    def _columns_differ(self) -> Self:
        if self.empty == "miss" and (self.left is None or self.left >= self.threshold):
            raise ValueError(
                "An empty signal that is a miss counts as censored. Give left, below the threshold."
            )
        return self._check_columns(self.signals)


class DemonstrationStudy(CallsTable, DemonstrationOptions):
    """The keys of `ndescope pod demonstrate`."""

    analysis: Literal["demonstrate"] = "demonstrate"


class DesignStudy(ReadOptions, DesignOptions):
    """The keys of `ndescope pod design`. `roster` has the columns facility and inspector."""

    analysis: Literal["design"] = "design"
    roster: Path | None = None
    title: str | None = None


TestedStudy = HitMissStudy | SignalStudy | DemonstrationStudy
PodStudy = TestedStudy | DesignStudy


def study_from_flags(model: type[Study], flags: Mapping[str, object]) -> Study:
    """Raises `InputError`, naming the flag. A flag that is None takes the model's default."""
    try:
        return model.model_validate({k: value for k, value in flags.items() if value is not None})
    except ValidationError as error:
        raise InputError(*map(_flag_problem, error.errors())) from None


def _flag_problem(fault: ErrorDetails) -> Problem:
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    if not fault["loc"]:
        return Problem(message)
    flag = "--" + str(fault["loc"][0]).replace("_", "-")
    return Problem(f"{flag} cannot be {quote(fault['input'])}.", message + ".")
