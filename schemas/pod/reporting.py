"""What a POD report must state that the data cannot supply: equipment, personnel and specimens."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..toml_file import Table

# TOML reads an unquoted date or number as such; these keys are free text.
FreeText = Annotated[
    str | None,
    BeforeValidator(
        lambda value: None if value is None else str(value),
        json_schema_input_type=str | float | None,
    ),
]


def optional(default: Any, description: str, **limits: Any) -> Any:
    """A key that may be left out."""
    return Field(default=default, description=description, **limits)


class Equipment(Table):
    """`[[equipment]]`: one instrument, probe or calibration standard that was used."""

    name: FreeText = optional(None, "What the equipment is.")
    manufacturer: FreeText = optional(None, "Who made it.")
    model: FreeText = optional(None, "Its model number.")
    designation: FreeText = optional(None, "The manufacturer's designation for it.")
    owner_id: FreeText = optional(None, "The owner's identification number for it.")
    parameters: dict[str, FreeText] = Field(
        default_factory=dict, description="Its operating parameters, such as the frequency."
    )


class Person(Table):
    """`[[personnel]]`: one inspector, who is identified by a code and not by name."""

    code: FreeText = optional(None, "The inspector's code, as it stands in the data.")
    level: FreeText = optional(None, "The level of proficiency, such as II.")
    standard: FreeText = optional(None, "The standard that defines the level, such as SNT-TC-1A.")


class DemonstrationRecord(Table):
    """What the ASNT practice (3.2 to 3.5) asks to be reported, and the calls cannot supply."""

    facility: FreeText = optional(None, "The production facility that inspected.")
    procedure: FreeText = optional(None, "The written inspection procedure.")
    flaw_parameter: FreeText = optional(
        None, "The dimension of a flaw that its size is, such as length."
    )
    decision_reason: FreeText = optional(None, "Why the attempt was continued or terminated.")
    equipment: tuple[Equipment, ...] = optional((), "All the equipment used.")
    personnel: tuple[Person, ...] = optional((), "All the inspectors.")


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
