"""The settings of `ndescope fracture flaws` and `fracture rates`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..study.assessment import LENGTH_UNITS, SizeUnit
from ..study.read_options import ReadOptions
from ..toml_file import Table, Text
from .case import Pod
from .quantities import Distribution, Positive

LengthUnit = Literal["m", "cm", "mm", "um", "in", "mil"]


class Method(ReadOptions):
    """One of `[[methods]]`."""

    name: Text
    """The name of the inspection method."""
    path: Text | None = None
    """A table with a row for each find, from this file's folder."""
    found_nothing: bool = False
    """In place of path: true if the method found no flaw in its parts."""
    size: Text = "size"
    """The column of flaw sizes."""
    inspected: Positive
    """The number of parts that the method inspected."""
    pod: Pod | None = None
    """The method's POD curve, in size_unit."""
    detectable_size: Positive | None = None
    """In place of pod: the size from which the method finds nine flaws in ten. Its smaller finds
    are left out."""
    pairs: Text | None = None
    """A table of flaws that both this method and the first have sized, with a column named after
    each method."""

    @model_validator(mode="after")
    def _says_what_it_finds(self) -> Self:
        if self.found_nothing == (self.path is not None):
            raise ValueError("Give either path, for the table of finds, or found_nothing = true.")
        if (self.pod is None) == (self.detectable_size is None):
            raise ValueError("Give either pod or detectable_size, to say what the method can find.")
        if self.pod and any(isinstance(value, Distribution) for _, value in self.pod):
            raise ValueError("Give the pod's intercept and slope as numbers, from its 95% bound.")
        if self.pod and isinstance(self.pod.slope, float) and self.pod.slope <= 0:
            raise ValueError("POD must rise with size: give the pod a positive slope.")
        return self


class Survey(Table):
    """The file of `fracture flaws`: what each of several inspection methods found."""

    title: str = "Flaw exceedance curve"
    """The title of the report."""
    size_unit: SizeUnit = Field(description=f"The unit of every size here: one of {LENGTH_UNITS}.")
    units: Literal["si", "us"]
    """The units of the case that will use the curve."""
    sizing_tolerance: float = Field(default=0.1, gt=0, le=1)
    """The share by which two methods' mean sizes may differ and still be alike."""
    methods: Annotated[tuple[Method, ...], Field(min_length=1)]
    """The inspection methods. The one that inspected most parts is the routine one."""

    @model_validator(mode="after")
    def _methods_differ(self) -> Self:
        if len({method.name.casefold() for method in self.methods}) < len(self.methods):
            raise ValueError("Two of the methods have the same name. Give each its own.")
        if self.methods[0].pairs:
            raise ValueError(
                "The first method is what the others are compared with. Move its pairs to the "
                "other method."
            )
        return self


class RateTests(Table):
    """The flags of `fracture rates`: `size` against `cycles`, or `rate` against `delta_k`."""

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
