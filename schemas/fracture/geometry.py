"""The keys of `[geometry]`. The mechanics of each kind are in `risk.fracture.geometries`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..toml_file import Table
from .quantities import (
    Distribution,  # noqa: F401  (pydantic resolves Quantity in this module)
    Quantity,
    require_keys,
)

# The keys that each kind needs, and those that it may also take.
_GEOMETRY_KEYS = {
    "through_plate": ((), ("thickness", "width")),
    "surface_plate": (("thickness",), ("width",)),
    "surface_tube": (("thickness", "outer_diameter"), ()),
    "corner_hole": (("thickness", "hole_diameter"), ("width", "cracks")),
}


class Geometry(Table):
    """`[geometry]`."""

    kind: Literal["through_plate", "surface_plate", "surface_tube", "corner_hole"] = Field(
        description="The shape of the part and of its crack."
    )
    thickness: Quantity | None = Field(
        default=None, description="The thickness of the plate or of the tube's wall."
    )
    width: Quantity | None = Field(
        default=None, description="The full width of the plate. It is infinite if left out."
    )
    outer_diameter: Quantity | None = Field(
        default=None, description="The outside diameter of the tube."
    )
    hole_diameter: Quantity | None = Field(default=None, description="The diameter of the hole.")
    cracks: Literal[1, 2] = Field(
        default=1, description="Whether the hole has a crack on one side or on both."
    )
    failure_depth: Quantity | None = Field(
        default=None, description="The crack size that counts as failure. The default is the wall."
    )

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        needed, allowed = _GEOMETRY_KEYS[self.kind]
        require_keys(self, self.kind, ("kind", *needed), ("failure_depth", *allowed))
        return self
