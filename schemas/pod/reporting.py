"""What a POD report must state that the data cannot supply: equipment, personnel and specimens."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from ..toml_file import Table

# TOML reads an unquoted date or number as such; these keys are free text.
Text = Annotated[
    str | None,
    BeforeValidator(
        lambda value: None if value is None else str(value),
        json_schema_input_type=str | float | None,
    ),
]


class Equipment(Table):
    """`[[equipment]]`: one instrument, probe or calibration standard that was used."""

    name: Text = Field(default=None, description="What the equipment is.")
    manufacturer: Text = Field(default=None, description="Who made it.")
    model: Text = Field(default=None, description="Its model number.")
    designation: Text = Field(default=None, description="The manufacturer's designation for it.")
    owner_id: Text = Field(default=None, description="The owner's identification number for it.")
    parameters: dict[str, Text] = Field(
        default_factory=dict, description="Its operating parameters, such as the frequency."
    )


class Person(Table):
    """`[[personnel]]`: one inspector, who is identified by a code and not by name."""

    code: Text = Field(default=None, description="The inspector's code, as it stands in the data.")
    level: Text = Field(default=None, description="The level of proficiency, such as II.")
    standard: Text = Field(
        default=None, description="The standard that defines the level, such as SNT-TC-1A."
    )


class DemonstrationRecord(Table):
    """What the ASNT practice (3.2 to 3.5) asks to be reported, and the calls cannot supply."""

    facility: Text = Field(default=None, description="The production facility that inspected.")
    procedure: Text = Field(default=None, description="The written inspection procedure.")
    flaw_parameter: Text = Field(
        default=None, description="The dimension of a flaw that its size is, such as length."
    )
    decision_reason: Text = Field(
        default=None, description="Why the attempt was continued or terminated."
    )
    equipment: tuple[Equipment, ...] = Field(default=(), description="All the equipment used.")
    personnel: tuple[Person, ...] = Field(default=(), description="All the inspectors.")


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
