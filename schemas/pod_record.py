"""The record of equipment and personnel that a demonstration needs (ASNT practice, 3.2 to 3.5)."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from .toml_file import Table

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
    """What the practice asks to be reported, and the calls cannot supply."""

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
