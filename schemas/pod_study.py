"""A POD study in full: its options, and where its data are. Flags or a TOML table fill it."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .fields import fold
from .pod_options import DemonstrationOptions, DesignOptions, HitMissOptions, SignalOptions
from .pod_record import Text
from .study.read_options import ReadOptions
from .toml_file import Table
from .wording import quote

Columns = Annotated[
    tuple[str, ...],
    Field(min_length=1),
    BeforeValidator(
        lambda names: (names,) if isinstance(names, str) else names,
        json_schema_input_type=str | list[str],
    ),
]
_SECONDARY = "The column of a second flaw parameter, such as aspect ratio."


class Specification(Table):
    """The lines of the summary specification (NASA/TM-20220013822, figure 6.0-1) that the data
    cannot supply."""

    method: Text = Field(default=None, description="The NDE method, such as eddy current.")
    procedure: Text = Field(
        default=None, description="The written procedure that the inspectors followed."
    )
    technique: Text = Field(
        default=None, description="The technique, with its equipment and settings."
    )
    threshold_basis: Text = Field(default=None, description="How the decision threshold was set.")
    specimen_material: Text = Field(default=None, description="The material of the specimens.")
    specimen: Text = Field(default=None, description="The form of the specimens.")
    specimen_thickness: Text = Field(default=None, description="The thickness of the specimens.")
    condition: Text = Field(
        default=None, description="The condition of the specimens when they were inspected."
    )
    surface_finish: Text = Field(default=None, description="The surface finish of the specimens.")
    flaw_type: Text = Field(default=None, description="The type of flaw, such as a fatigue crack.")
    flaw_production: Text = Field(default=None, description="How the flaws were made.")
    flaw_shape: Text = Field(default=None, description="The shape or aspect ratio of the flaws.")
    size_verification: Text = Field(
        default=None, description="How the sizes of the flaws were verified."
    )
    inspector_population: Text = Field(
        default=None, description="The inspectors whom the sample represents."
    )
    organization: Text = Field(
        default=None, description="The organization that carried out the study."
    )
    date: Text = Field(default=None, description="The date of the study.")
    sponsor: Text = Field(default=None, description="The sponsor of the study.")


class InspectionTable(ReadOptions):
    """A table with one row for each flaw, or for each inspection."""

    path: Path = Field(description="The file that holds the table.")
    size: str = Field(description="The column of flaw sizes.")
    inspector: str | None = Field(
        default=None,
        description="The column that names the inspector, if each row is one inspection.",
    )
    flaw: str | None = Field(
        default=None, description="The column that names the flaw, if rows repeat a flaw."
    )
    repeats: bool = Field(
        default=False, description="True if the columns of readings are repeats by one inspector."
    )
    independent: bool = Field(default=False, description="True if no row repeats a flaw.")
    blank_size: Text = Field(
        default=None, description="The text in the size column that marks an unflawed site."
    )
    blanks_file: Path | None = Field(
        default=None, description="A file that holds more unflawed sites."
    )
    empty: Literal["skip", "miss"] | None = Field(
        default=None,
        description="Whether an empty reading is skipped or counts as a miss. The default is to "
        "skip it with a warning.",
    )
    title: str | None = Field(default=None, description="The title of the report.")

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
    """The keys of `ndescope pod hitmiss`."""

    analysis: Literal["hitmiss"] = Field(
        default="hitmiss", description="The kind of analysis, named as its command is."
    )
    specification: Specification = Field(
        default_factory=Specification,
        description="Lines for the summary specification in the report.",
    )
    secondary: str | None = Field(default=None, description=_SECONDARY)


class SignalStudy(InspectionTable, SignalOptions):
    """The keys of `ndescope pod signal`."""

    analysis: Literal["signal"] = Field(
        default="signal", description="The kind of analysis, named as its command is."
    )
    signals: Columns = Field(description="The column of signals, or one column for each inspector.")
    specification: Specification = Field(
        default_factory=Specification,
        description="Lines for the summary specification in the report.",
    )
    secondary: str | None = Field(default=None, description=_SECONDARY)

    @model_validator(mode="after")
    def _columns_differ(self) -> Self:
        if self.empty == "miss" and (self.left is None or self.left >= self.threshold):
            raise ValueError(
                "An empty signal that is a miss counts as censored. Give left, below the threshold."
            )
        return self._check_columns(self.signals)


class DemonstrationStudy(CallsTable, DemonstrationOptions):
    """The keys of `ndescope pod demonstrate`."""

    analysis: Literal["demonstrate"] = Field(
        default="demonstrate", description="The kind of analysis, named as its command is."
    )


class DesignStudy(ReadOptions, DesignOptions):
    """The keys of `ndescope pod design`."""

    analysis: Literal["design"] = Field(
        default="design", description="The kind of analysis, named as its command is."
    )
    roster: Path | None = Field(
        default=None,
        description="A table with the columns facility and inspector, from which the inspectors "
        "are drawn.",
    )
    title: str | None = Field(default=None, description="The title of the report.")


TestedStudy = HitMissStudy | SignalStudy | DemonstrationStudy
PodStudy = TestedStudy | DesignStudy
