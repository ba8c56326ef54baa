"""A POD study in full: its options, and where its data are. Flags or a TOML table fill it."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..fields import fold
from ..study.read_options import ReadOptions
from ..toml_file import Table
from ..wording import quote
from .options import (
    DemonstrationOptions,
    DesignOptions,
    FreeText,
    HitMissOptions,
    SignalOptions,
    optional,
)


class Specification(Table):
    """The lines of the summary specification (NASA/TM-20220013822, figure 6.0-1) that the data
    cannot supply."""

    method: FreeText = optional(None, "The NDE method, such as eddy current.")
    procedure: FreeText = optional(None, "The written procedure that the inspectors followed.")
    technique: FreeText = optional(None, "The technique, with its equipment and settings.")
    threshold_basis: FreeText = optional(None, "How the decision threshold was set.")
    specimen_material: FreeText = optional(None, "The material of the specimens.")
    specimen: FreeText = optional(None, "The form of the specimens.")
    specimen_thickness: FreeText = optional(None, "The thickness of the specimens.")
    condition: FreeText = optional(None, "The condition of the specimens when they were inspected.")
    surface_finish: FreeText = optional(None, "The surface finish of the specimens.")
    flaw_type: FreeText = optional(None, "The type of flaw, such as a fatigue crack.")
    flaw_production: FreeText = optional(None, "How the flaws were made.")
    flaw_shape: FreeText = optional(None, "The shape or aspect ratio of the flaws.")
    size_verification: FreeText = optional(None, "How the sizes of the flaws were verified.")
    inspector_population: FreeText = optional(None, "The inspectors whom the sample represents.")
    organization: FreeText = optional(None, "The organization that carried out the study.")
    date: FreeText = optional(None, "The date of the study.")
    sponsor: FreeText = optional(None, "The sponsor of the study.")


Columns = Annotated[
    tuple[str, ...],
    Field(min_length=1),
    BeforeValidator(
        lambda names: (names,) if isinstance(names, str) else names,
        json_schema_input_type=str | list[str],
    ),
]
Title = Annotated[str | None, Field(description="The title of the report.")]
Secondary = Annotated[
    str | None, Field(description="The column of a second flaw parameter, such as aspect ratio.")
]
SummaryLines = Annotated[
    Specification, Field(description="Lines for the summary specification in the report.")
]
_ANALYSIS = Field(description="The kind of analysis, named as its command is.")


class InspectionTable(ReadOptions):
    """A table with one row for each flaw, or for each inspection."""

    path: Path = Field(description="The file that holds the table.")
    size: str = Field(description="The column of flaw sizes.")
    inspector: str | None = optional(
        None, "The column that names the inspector, if each row is one inspection."
    )
    flaw: str | None = optional(None, "The column that names the flaw, if rows repeat a flaw.")
    repeats: bool = optional(False, "True if the columns of readings are repeats by one inspector.")
    independent: bool = optional(False, "True if no row repeats a flaw.")
    blank_size: FreeText = optional(
        None, "The text in the size column that marks an unflawed site."
    )
    blanks_file: Path | None = optional(None, "A file that holds more unflawed sites.")
    empty: Literal["skip", "miss"] | None = optional(
        None,
        "Whether an empty reading is skipped or counts as a miss. The default is to "
        "skip it with a warning.",
    )
    title: Title = None

    def _check_columns(self, readings: tuple[str, ...]) -> Self:
        others = (self.size, self.inspector, self.flaw, getattr(self, "secondary", None))
        names = [name for name in (*others, *readings) if name]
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
    calls: Columns = Field(
        description="The column of hits and misses, or one column for each inspector."
    )

    @model_validator(mode="after")
    def _columns_differ(self) -> Self:
        return self._check_columns(self.calls)


class HitMissStudy(CallsTable, HitMissOptions):
    """A table of hits and misses for `run_pod`, with the fields of `HitMissOptions`.

    The keys are the flags of `ndescope pod hitmiss`. It needs `path`, `size` and `calls`.
    """

    analysis: Annotated[Literal["hitmiss"], _ANALYSIS] = "hitmiss"
    specification: SummaryLines = Field(default_factory=Specification)
    secondary: Secondary = None


class SignalStudy(InspectionTable, SignalOptions):
    """A table of signals for `run_pod`, with the fields of `SignalOptions`.

    The keys are the flags of `ndescope pod signal`. It needs `path`, `size`, `signals` and
    `threshold`.
    """

    analysis: Annotated[Literal["signal"], _ANALYSIS] = "signal"
    signals: Columns = Field(description="The column of signals, or one column for each inspector.")
    specification: SummaryLines = Field(default_factory=Specification)
    secondary: Secondary = None

    @model_validator(mode="after")
    def _columns_differ(self) -> Self:
        if self.empty == "miss" and (self.left is None or self.left >= self.threshold):
            raise ValueError(
                "An empty signal that is a miss counts as censored. Give left, below the threshold."
            )
        return self._check_columns(self.signals)


class DemonstrationStudy(CallsTable, DemonstrationOptions):
    """A table of hits and misses for `run_pod`, with the fields of `DemonstrationOptions`.

    The keys are the flags of `ndescope pod demonstrate`. It needs `path`, `size` and `calls`.
    """

    analysis: Annotated[Literal["demonstrate"], _ANALYSIS] = "demonstrate"


class DesignStudy(ReadOptions, DesignOptions):
    """A study for `run_pod` to plan: the fields of `DesignOptions`, and perhaps a `roster`.

    The keys are the flags of `ndescope pod design`.
    """

    analysis: Annotated[Literal["design"], _ANALYSIS] = "design"
    roster: Path | None = optional(
        None,
        "A table with the columns facility and inspector, from which the inspectors are drawn.",
    )
    title: Title = None


InspectionStudy = HitMissStudy | SignalStudy | DemonstrationStudy
PodStudy = InspectionStudy | DesignStudy
