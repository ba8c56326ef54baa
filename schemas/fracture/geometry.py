"""The keys of `[geometry]`. The mechanics of each kind are in `risk.fracture.geometries`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..toml_file import Table
from .quantities import Positive, Quantity, require_curve, require_keys

# The keys that each kind needs, and those that it may also take.
_GEOMETRY_KEYS = {
    "through_plate": ((), ("thickness", "width")),
    "surface_plate": (("thickness",), ("width", "breakthrough")),
    "surface_tube": (("thickness", "outer_diameter"), ()),
    "corner_hole": (("thickness", "hole_diameter"), ("width", "cracks", "breakthrough")),
    "bore_surface": (("thickness", "hole_diameter"), ("width", "cracks", "breakthrough")),
    "through_hole": (("hole_diameter",), ("thickness", "width", "cracks")),
    "embedded_plate": (("thickness",), ("width", "breakthrough")),
    "surface_bar": (("diameter",), ()),
    "table": (("sizes", "factors"), ("thickness",)),
}


class Geometry(Table):
    """`[geometry]`."""

    kind: Literal[
        "through_plate",
        "surface_plate",
        "surface_tube",
        "corner_hole",
        "bore_surface",
        "through_hole",
        "embedded_plate",
        "surface_bar",
        "table",
    ] = Field(description="The shape of the part and of its crack.")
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
    breakthrough: Literal["fails", "grows"] = Field(
        default="fails",
        description="Whether a crack that reaches the far side of the wall counts as failure, or "
        "grows on as a through crack of the same length.",
    )
    diameter: Quantity | None = Field(default=None, description="The diameter of the round bar.")
    sizes: tuple[Positive, ...] = Field(
        default=(), description="The crack sizes of your own table of factors, in rising order."
    )
    factors: tuple[Positive, ...] = Field(
        default=(), description="The factor F at each of the sizes, such that K = F S sqrt(pi a)."
    )

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        needed, allowed = _GEOMETRY_KEYS[self.kind]
        require_keys(self, self.kind, ("kind", *needed), ("failure_depth", *allowed))
        if self.kind == "table":
            require_curve("sizes", self.sizes, "factors", self.factors)
        if self.breakthrough == "grows" and self.failure_depth is not None:
            raise ValueError(
                'failure_depth stops the crack in the wall, and breakthrough = "grows" lets it '
                "grow on through the wall. Remove one of them."
            )
        return self
