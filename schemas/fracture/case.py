"""The tables of a case file. Checks that need a distribution's median are in `risk.fracture`."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from ..pod.choices import Link
from ..toml_file import Table
from .loads import STRESSES, Load, Residual, Scatter, Stress
from .quantities import Correlation, Positive, Quantity, require_curve, require_keys

Misses = Literal["independent", "lasting"]
OnFind = Literal["scrap", "repair"]
Probability = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]

_NASGRO_OPTIONS = ("Cth_minus", "alpha", "smax_over_flow", "small_crack", "Ak", "Bk")
_THRESHOLD_KEY = {3: "dK0", 4: "dK1"}
# The keys that each kind of geometry needs, and those that it may also take.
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


class Settings(Table):
    """`[case]`."""

    title: str = "Crack growth analysis"
    """The title of the report."""
    units: Literal["si", "us"]
    """The units of every length and stress: si is m and MPa, and us is in and ksi."""
    missions: Annotated[Count, Field(le=1_000_000)] | None = None
    """The service life to assess, in missions."""
    seed: Annotated[StrictInt, Field(ge=0)] = 1
    """The seed of the random numbers. One seed always gives the same result."""
    aleatory: Count = 100_000
    """The number of parts to simulate in each outer realization."""
    epistemic: Annotated[Count, Field(le=20_000)] | None = None
    """The number of outer realizations. The default is 100 if any input is epistemic, and otherwise
    1."""
    confidence: Annotated[tuple[Probability, ...], Field(min_length=1)] = (0.5, 0.9)
    """The confidence levels at which to report the probability of failure."""
    assumptions: tuple[str, ...] = ()
    """Sentences for the report, which say what the inputs assume."""


class Geometry(Table):
    """`[geometry]`."""

    kind: Literal[*_GEOMETRY_KEYS]  # type: ignore[valid-type]
    """The shape of the part and of its crack."""
    thickness: Quantity | None = None
    """The thickness of the plate or of the tube's wall."""
    width: Quantity | None = None
    """The full width of the plate. It is infinite if left out."""
    outer_diameter: Quantity | None = None
    """The outside diameter of the tube."""
    hole_diameter: Quantity | None = None
    """The diameter of the hole."""
    cracks: Literal[1, 2] = 1
    """Whether the hole has a crack on one side or on both."""
    failure_depth: Quantity | None = None
    """The crack size that counts as failure. The default is the wall."""
    breakthrough: Literal["fails", "grows"] = "fails"
    """Whether a crack that reaches the far side of the wall counts as failure, or grows on as a
    through crack of the same length."""
    diameter: Quantity | None = None
    """The diameter of the round bar."""
    sizes: tuple[Positive, ...] = ()
    """The crack sizes of your own table of factors, in rising order."""
    factors: tuple[Positive, ...] = ()
    """The factor F at each of the sizes, such that K = F S sqrt(pi a)."""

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


class Material(Table):
    """`[material]`. The exponent is `m` or `n`: the literature uses both."""

    law: Literal["paris", "nasgro"]
    """The crack growth equation."""
    C: Quantity
    """The coefficient of the growth equation, in the case's units of length per cycle."""
    m: Quantity | None = None
    """The exponent of the growth equation. It may be called n instead."""
    n: Quantity | None = None
    """The exponent of the growth equation. It may be called m instead."""
    toughness: Quantity
    """The fracture toughness. With Ak and Bk, it is the plane strain toughness K1c."""
    yield_strength: Quantity | None = None
    """The part fails when the stress on its net section reaches this value."""
    threshold: Quantity = 0.0
    """Paris law: the range of K below which a crack does not grow."""
    p: Quantity = 0.0
    """NASGRO: the exponent of the threshold term."""
    q: Quantity = 0.0
    """NASGRO: the exponent of the toughness term."""
    threshold_form: Literal[3, 4] | None = None
    """NASGRO: the version whose threshold equation the constants were fitted to."""
    dK0: Quantity | None = None
    """NASGRO version 3: the threshold range of K at a stress ratio of 0."""
    dK1: Quantity | None = None
    """NASGRO version 4: the threshold range of K as the stress ratio nears 1."""
    Cth_plus: Quantity = 0.0
    """NASGRO: the threshold's coefficient for positive stress ratios."""
    Cth_minus: Quantity = 0.1
    """NASGRO: the threshold's coefficient for negative stress ratios."""
    alpha: Quantity = 2.0
    """NASGRO: the constraint factor, from 1 in plane stress to 3 in plane strain."""
    smax_over_flow: Quantity = 0.3
    """NASGRO: the peak stress divided by the flow stress."""
    small_crack: Quantity | None = None
    """NASGRO: the intrinsic crack size a0. The default is 0.0015 in."""
    Ak: Quantity | None = None
    """NASGRO: how quickly the toughness falls to K1c as the thickness rises."""
    Bk: Quantity | None = None
    """NASGRO: the share by which the toughness of a very thin sheet exceeds K1c."""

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
    """The number of flaws in a part before inspection: a whole number, or a poisson or bernoulli
    distribution."""
    size: Quantity
    """The depth of a flaw before inspection, or the length of a through crack from its centre to
    its tip."""
    aspect: Quantity = 1.0
    """The flaw's depth divided by its length along the surface (a/c), at the start."""


class Location(Table):
    """`[location]`: flaws lie evenly along `stations`, and `factors` scale their stresses."""

    stations: tuple[float, ...] = (0.0, 1.0)
    """Positions along the part, in rising order."""
    factors: tuple[Annotated[float, Field(ge=0)], ...] = (1.0, 1.0)
    """The factor on the stresses at each station."""
    around: Literal["uniform", "cosine"] = "uniform"
    """With cosine, the factor also varies around the part, as in a bent tube."""
    scales: Annotated[tuple[Stress, ...], Field(min_length=1)] = STRESSES
    """The stresses that the factor multiplies."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        require_curve("stations", self.stations, "factors", self.factors)
        return self


class Pod(Table):
    """A POD curve: link(POD) = intercept + slope × size (or its logarithm), or a table."""

    link: Link | None = None
    """The link function of a fitted curve."""
    log_size: bool = False
    """True if the curve was fitted to the natural logarithm of size."""
    intercept: Quantity = 0.0
    """The intercept of a fitted curve."""
    slope: Quantity = 1.0
    """The slope of a fitted curve, in the case's units."""
    correlation: Correlation = 0.0
    """The correlation between the intercept and the slope, if both are distributions."""
    sizes: tuple[Annotated[float, Field(ge=0)], ...] = ()
    """The flaw sizes of a tabulated curve, in rising order."""
    probabilities: tuple[Annotated[float, Field(ge=0, le=1)], ...] = ()
    """The POD at each of the sizes. It is 0 below the table, and keeps its last value above."""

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
    """The probability of detection (POD), as a fitted curve or a table."""
    on_find: OnFind
    """What happens when a flaw is found: repair removes the flaw, and scrap replaces the part with
    a new one."""
    allowable_size: Annotated[float, Field(ge=0)] = 0.0
    """Flaws up to this size are accepted as they are, even if they are found."""
    before_service: bool = True
    """Whether each part is inspected before its first mission."""
    interval: Count | None = None
    """The number of missions between inspections in service."""
    service_pod: Pod | None = None
    """The POD in service, if it differs from that before service."""
    service_on_find: OnFind | None = None
    """What happens to a find in service, if that differs from before service."""
    target_pof: Probability | None = None
    """Search for the longest inspection interval that keeps the cumulative probability of failure
    within this value."""
    misses: Misses = "independent"
    """With independent, each inspection is a new chance to find a flaw. With lasting, a flaw has
    one draw against the POD curve for life, so a flaw that was missed is found only once it has
    grown enough."""

    @model_validator(mode="after")
    def _is_used(self) -> Self:
        unused = sorted(self.model_fields_set & {"service_pod", "service_on_find"})
        if unused and not (self.interval or self.target_pof):
            raise ValueError(f"{unused[0]} has no effect without interval or target_pof. Add one.")
        return self


class Deterministic(Table):
    """`[deterministic]`: what the deterministic life takes in place of the medians."""

    size: Positive | None = None
    """The initial flaw size. The default is flaws.size if that is a number, and otherwise the size
    with 90% POD."""
    decibels: Annotated[float, Field(ge=-60, le=60)] | None = None
    """The level of the loads. The default is the median of scatter.decibels."""
    life_factor: Annotated[float, Field(ge=1)] = 4.0
    """The factor by which the life is divided."""


class Published(Table):
    """One of `[[published]]`: a figure from elsewhere, shown beside the result."""

    source: str
    """Where the figure comes from."""
    missions: Count
    """The number of missions at which the figure holds. Without pof, it is a deterministic life."""
    pof: Probability | None = None
    """The published cumulative probability of failure."""
    confidence: Probability | None = None
    """The confidence level of the published probability."""


class Case(Table):
    """A whole case file."""

    case: Settings
    """The units, the service life and the size of the sample."""
    geometry: Geometry
    """The part and its crack."""
    material: Material
    """The growth equation and the strength of the material."""
    flaws: Flaws
    """The flaws in a new part, before any inspection."""
    loads: Annotated[tuple[Load, ...], Field(min_length=1)]
    """The loads that together make one mission."""
    scatter: Scatter = Field(default_factory=Scatter)
    """The scatter of the loads."""
    location: Location | None = None
    """How the stresses vary with a flaw's place on the part."""
    inspection: Inspection | None = None
    """The inspections before service and in service."""
    deterministic: Deterministic = Field(default_factory=Deterministic)
    """The inputs of the deterministic life that differ from the medians."""
    published: tuple[Published, ...] = ()
    """Figures from elsewhere, to show beside the result."""
    residual: Residual = Field(default_factory=Residual)
    """The residual stress where the crack grows."""
