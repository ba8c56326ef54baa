"""The tables of a case file. Checks that need a distribution's median are in `risk.fracture`."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from ..toml_file import Table
from .quantities import (
    Correlation,
    Distribution,  # noqa: F401  (pydantic resolves Quantity in this module)
    Quantity,
    require_curve,
    require_keys,
)

Stress = Literal["static_tension", "static_bending", "alternating_tension", "alternating_bending"]
Link = Literal["logit", "probit", "cloglog", "loglog"]
OnFind = Literal["scrap", "repair"]
Positive = Annotated[float, Field(gt=0)]
Probability = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]

_GEOMETRY_KEYS = {
    "through_plate": ((), ("thickness", "width")),
    "surface_plate": (("thickness",), ("width",)),
    "surface_tube": (("thickness", "outer_diameter"), ()),
    "corner_hole": (("thickness", "hole_diameter"), ("width", "cracks")),
}
_NASGRO_OPTIONS = ("Cth_minus", "alpha", "smax_over_flow", "small_crack", "Ak", "Bk")
_THRESHOLD_KEY = {3: "dK0", 4: "dK1"}


class Settings(Table):
    """`[case]`."""

    title: str = "Crack growth analysis"
    units: Literal["si", "us"]
    missions: Annotated[Count, Field(le=1_000_000)] | None = None
    seed: Annotated[StrictInt, Field(ge=0)] = 1
    aleatory: Count = 100_000
    epistemic: Annotated[Count, Field(le=20_000)] | None = None
    confidence: Annotated[tuple[Probability, ...], Field(min_length=1)] = (0.5, 0.9)
    assumptions: tuple[str, ...] = ()


class Geometry(Table):
    """`[geometry]`."""

    kind: Literal["through_plate", "surface_plate", "surface_tube", "corner_hole"]
    thickness: Quantity | None = None
    width: Quantity | None = None
    outer_diameter: Quantity | None = None
    hole_diameter: Quantity | None = None
    cracks: Literal[1, 2] = 1
    failure_depth: Quantity | None = None

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        needed, allowed = _GEOMETRY_KEYS[self.kind]
        require_keys(self, self.kind, ("kind", *needed), ("failure_depth", *allowed))
        return self


class Material(Table):
    """`[material]`. The exponent is `m` or `n`: the literature uses both."""

    law: Literal["paris", "nasgro"]
    C: Quantity
    m: Quantity | None = None
    n: Quantity | None = None
    toughness: Quantity
    yield_strength: Quantity | None = None
    threshold: Quantity = 0.0
    p: Quantity = 0.0
    q: Quantity = 0.0
    threshold_form: Literal[3, 4] | None = None
    dK0: Quantity | None = None
    dK1: Quantity | None = None
    Cth_plus: Quantity = 0.0
    Cth_minus: Quantity = 0.1
    alpha: Quantity = 2.0
    smax_over_flow: Quantity = 0.3
    small_crack: Quantity | None = None
    Ak: Quantity | None = None
    Bk: Quantity | None = None

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        given = self.model_fields_set
        if {"m", "n"} <= given:
            raise ValueError("m and n both name the exponent. Keep one.")
        exponent = next(iter(given & {"m", "n"}), "m" if self.law == "paris" else "n")
        common = ("law", "C", exponent, "toughness")
        if self.law == "paris":
            require_keys(self, "the paris law", common, ("yield_strength", "threshold"))
            return self
        needed = (*common, "p", "q", self._threshold_key(), "threshold_form", "Cth_plus")
        require_keys(self, "the nasgro law", needed, ("yield_strength", *_NASGRO_OPTIONS))
        if given & {"Ak", "Bk"} and not {"Ak", "Bk", "yield_strength"} <= given:
            raise ValueError("Ak and Bk work together and with yield_strength. Give all three.")
        return self

    def _threshold_key(self) -> str:
        if self.threshold_form is None:
            raise ValueError("the nasgro law needs threshold_form: 3 (with dK0) or 4 (with dK1).")
        key = _THRESHOLD_KEY[self.threshold_form]
        for form, other in _THRESHOLD_KEY.items():
            if other != key and other in self.model_fields_set:
                raise ValueError(
                    f"{other} belongs to threshold_form = {form}, but threshold_form is "
                    f"{self.threshold_form}, which takes {key}. The two forms' constants are not "
                    "interchangeable: use the form that yours were fitted with."
                )
        return key


class Flaws(Table):
    """`[flaws]`. Without `count`: one flaw, or a Poisson number from an exceedance curve."""

    count: Quantity | None = None
    size: Quantity
    aspect: Quantity = 1.0


class Location(Table):
    """`[location]`: flaws lie evenly along `stations`, and `factors` scale their stresses."""

    stations: tuple[float, ...] = (0.0, 1.0)
    factors: tuple[Annotated[float, Field(ge=0)], ...] = (1.0, 1.0)
    around: Literal["uniform", "cosine"] = "uniform"
    scales: Annotated[tuple[Stress, ...], Field(min_length=1)] = (
        "static_tension",
        "static_bending",
        "alternating_tension",
        "alternating_bending",
    )

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        require_curve("stations", self.stations, "factors", self.factors)
        return self


class Pod(Table):
    """A POD curve: link(POD) = intercept + slope × size (or its logarithm), or a table."""

    link: Link | None = None
    log_size: bool = False
    intercept: Quantity = 0.0
    slope: Quantity = 1.0
    correlation: Correlation = 0.0
    sizes: tuple[Annotated[float, Field(ge=0)], ...] = ()
    probabilities: tuple[Annotated[float, Field(ge=0, le=1)], ...] = ()

    @model_validator(mode="after")
    def _is_a_rising_curve(self) -> Self:
        if not self.model_fields_set & {"sizes", "probabilities"}:
            needed = ("link", "log_size", "intercept", "slope")
            require_keys(self, "a fitted POD curve", needed, ("correlation",))
            if self.correlation and float in (type(self.intercept), type(self.slope)):
                raise ValueError("correlation needs intercept and slope to be distributions.")
            return self
        require_keys(self, "a tabulated POD curve", ("sizes", "probabilities"))
        require_curve("sizes", self.sizes, "probabilities", self.probabilities)
        for before, after in pairwise(self.probabilities):
            if after < before:
                raise ValueError(
                    f"probabilities falls from {before:g} to {after:g}. POD cannot fall as size "
                    "rises: lower the earlier value, or fit a curve with `ndescope pod`."
                )
        return self


class Inspection(Table):
    """`[inspection]`. In service it follows every `interval` missions."""

    pod: Pod
    on_find: OnFind
    allowable_size: Annotated[float, Field(ge=0)] = 0.0
    before_service: bool = True
    interval: Count | None = None
    service_pod: Pod | None = None
    service_on_find: OnFind | None = None
    target_pof: Probability | None = None

    @model_validator(mode="after")
    def _is_used(self) -> Self:
        unused = sorted(self.model_fields_set & {"service_pod", "service_on_find"})
        if unused and not (self.interval or self.target_pof):
            raise ValueError(f"{unused[0]} has no effect without interval or target_pof. Add one.")
        return self


class Load(Table):
    """One of `[[loads]]`: a block of equal cycles, or a spell of random vibration."""

    name: str = ""
    static_tension: Quantity = 0.0
    static_bending: Quantity = 0.0
    alternating_tension: Quantity = 0.0
    alternating_bending: Quantity = 0.0
    cycles: Quantity | None = None
    three_sigma_tension: Quantity = 0.0
    three_sigma_bending: Quantity = 0.0
    frequency: Quantity | None = None
    duration: Quantity | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        either = ("name", "static_tension", "static_bending")
        peaks = ("three_sigma_tension", "three_sigma_bending")
        if self.model_fields_set & {*peaks, "frequency", "duration"}:
            require_keys(self, "random vibration", ("frequency", "duration"), (*either, *peaks))
        else:
            amplitudes = ("alternating_tension", "alternating_bending")
            require_keys(self, "a block of cycles", ("cycles",), (*either, *amplitudes))
        return self


class Scatter(Table):
    """`[scatter]`: one part's alternating stresses are all scaled by 10^(decibels/20)."""

    decibels: Quantity = 0.0


class Deterministic(Table):
    """`[deterministic]`: what the deterministic life takes in place of the medians."""

    size: Positive | None = None
    decibels: Annotated[float, Field(ge=-60, le=60)] | None = None
    life_factor: Annotated[float, Field(ge=1)] = 4.0


class Published(Table):
    """One of `[[published]]`: a figure from elsewhere, shown beside the result."""

    source: str
    missions: Count
    pof: Probability | None = None
    confidence: Probability | None = None


class Case(Table):
    """A whole case file."""

    case: Settings
    geometry: Geometry
    material: Material
    flaws: Flaws
    loads: Annotated[tuple[Load, ...], Field(min_length=1)]
    scatter: Scatter = Scatter()
    location: Location | None = None
    inspection: Inspection | None = None
    deterministic: Deterministic = Deterministic()
    published: tuple[Published, ...] = ()
