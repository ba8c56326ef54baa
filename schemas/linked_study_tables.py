"""The study file's tables that link it to a POD study and a crack growth case."""

from pydantic import Field, field_validator

from .key_types import Text
from .toml_file import Table

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 2.54e-5}
_SPELLINGS = {"inch": "in", "inches": "in", "mils": "mil", "µm": "um", "μm": "um"}
LENGTH_UNITS = ", ".join(_METRES)


def metres_in(unit: str) -> float | None:
    """The length of a unit, if it is one that is known."""
    name = unit.strip().lower()
    return _METRES.get(_SPELLINGS.get(name, name))


class PodLink(Table):
    """`[pod]`: a TOML file with the keys of `ndescope pod hitmiss` or `ndescope pod signal`."""

    study: Text = Field(description="The POD study's TOML file, from this file's folder.")


class FractureLink(Table):
    """`[fracture]`: the case of one feature."""

    case: Text = Field(description="The case file, from this file's folder.")
    size_unit: Text = Field(description="The unit of flaw_size: m, cm, mm, um, in or mil.")
    depth_per_size: float = Field(
        default=1.0,
        gt=0,
        description="The size that the case grows, for each unit of the size that the inspection "
        "measures: 0.5 for the length of a semicircular surface crack.",
    )

    @field_validator("size_unit")
    @classmethod
    def _check_unit(cls, unit: str) -> str:
        if metres_in(unit) is None:
            raise ValueError(f"Use one of: {LENGTH_UNITS}")
        return unit
