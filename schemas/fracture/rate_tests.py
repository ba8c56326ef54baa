"""The flags of `ndescope fracture rates`: the columns of the table, and the specimen."""

from typing import Literal, Self

from pydantic import model_validator

from ..toml_file import Table
from .quantities import Positive

LengthUnit = Literal["m", "cm", "mm", "um", "in", "mil"]


class RateTests(Table):
    """Either crack `size` against `cycles`, or `rate` against `delta_k`."""

    units: Literal["si", "us"]
    length_unit: LengthUnit | None = None
    specimen: str | None = None
    size: str | None = None
    cycles: str | None = None
    rate: str | None = None
    delta_k: str | None = None
    width: Positive | None = None
    stress_range: Positive | None = None
    load_range: Positive | None = None
    thickness: Positive | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given = {key for key, value in self if value is not None}
        kinds = (
            {"rate", "delta_k"},
            {"size", "cycles", "width", "stress_range"},
            {"size", "cycles", "width", "load_range", "thickness"},
        )
        if given - {"units", "length_unit", "specimen"} not in kinds:
            raise ValueError(
                "For a table of growth rates, give --rate and --delta-k. For a table of crack "
                "sizes, give --size, --cycles and --width, and either --stress-range for a centre "
                "crack or --load-range and --thickness for a compact specimen."
            )
        return self
