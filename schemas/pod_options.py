"""The statistical choices of each probability of detection (POD) analysis."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .toml_file import Table

Link = Literal["logit", "probit", "cloglog", "loglog"]
HitMissBound = Literal["nasa", "mil-hdbk-1823a", "profile"]
SignalBound = Literal["nasa", "mil-hdbk-1823a", "tolerance"]
NoiseModel = Literal["lognormal", "normal"]


def _a_fraction(value: float) -> float:
    if not 0.5 <= value <= 0.999999:
        raise ValueError("Give a fraction from 0.5 to 0.999999, such as 0.9 for 90%")
    return value


Fraction = Annotated[float, AfterValidator(_a_fraction)]
Size = Annotated[float, Field(gt=0)]


class CurveOptions(Table):
    """What hit/miss and signal studies share.

    `coverage` and `confidence` are those of the Standard NDE flaw size; each inspector's bound is
    always 90/95. `units` only labels sizes: nothing is converted.
    """

    log_size: bool = False
    coverage: Fraction = 0.9
    confidence: Fraction = 0.5
    units: str | None = None


class HitMissOptions(CurveOptions):
    """The model of hit/miss data. `floor` and `ceiling` each add an estimated asymptote."""

    link: Link = "logit"
    bound: HitMissBound | None = None
    firth: bool = False
    floor: bool = False
    ceiling: bool = False

    @property
    def chosen_bound(self) -> HitMissBound:
        """`nasa`, except for the models whose standard errors are a poor guide."""
        special = self.firth or self.floor or self.ceiling
        return self.bound or ("mil-hdbk-1823a" if special else "nasa")

    @model_validator(mode="after")
    def _methods_combine(self) -> Self:
        if (self.floor or self.ceiling) and self.firth:
            raise ValueError("Firth's method has no floor or ceiling. Choose one or the other.")
        if (self.floor or self.ceiling) and self.bound == "nasa":
            raise ValueError(
                "The nasa bound ignores the doubt in a floor or ceiling. "
                "Choose the bound profile or mil-hdbk-1823a."
            )
        return self


class SignalOptions(CurveOptions):
    """The model of signal data. Signals at or beyond `left` and `right` are censored."""

    threshold: float
    left: float | None = None
    right: float | None = None
    log_signal: bool = False
    bound: SignalBound = "nasa"
    noise: NoiseModel = "lognormal"

    @model_validator(mode="after")
    def _levels_make_sense(self) -> Self:
        if self.left is not None and self.right is not None and self.left >= self.right:
            raise ValueError(
                f"left ({self.left:g}) is not below right ({self.right:g}). "
                "Give the noise floor as left and the saturation level as right."
            )
        levels = {"threshold": self.threshold, "left": self.left, "right": self.right}
        for name, level in levels.items():
            if self.log_signal and level is not None and level <= 0:
                raise ValueError(
                    f"{name} ({level:g}) has no logarithm. Make it positive, or use linear signal."
                )
        return self


class DemonstrationOptions(Table):
    """A binomial demonstration. `edges` divide the sizes into intervals; without them there is
    one interval. `requalify` gives the two edges of the one interval that is tested again."""

    reliability: Fraction = 0.9
    confidence: Fraction = 0.95
    edges: tuple[Annotated[float, Field(ge=0)], ...] = ()
    requalify: tuple[Annotated[float, Field(ge=0)], Size] | None = None
    units: str | None = None

    @model_validator(mode="after")
    def _edges_rise(self) -> Self:
        if self.edges and self.requalify:
            raise ValueError("A requalification has one interval. Give edges or requalify.")
        edges = self.requalify or self.edges
        if len(edges) == 1 or list(edges) != sorted(set(edges)):
            listed = ", ".join(f"{edge:g}" for edge in edges)
            raise ValueError(f"The edges ({listed}) must be two or more sizes, in rising order.")
        return self


class DesignOptions(Table):
    """A study to be planned from a prior curve, given by its `a50` and `a90`.

    `flaws` and `blanks` default to the guidebook's numbers. Without a `seed`, one is drawn.
    """

    a50: Size
    a90: Size
    data: Literal["hitmiss", "signal"] = "hitmiss"
    link: Link | None = None
    log_size: bool = False
    smallest: Size | None = None
    largest: Size | None = None
    flaws: Annotated[int, Field(ge=6, le=2000)] | None = None
    replicates: Annotated[int, Field(ge=1)] = 4
    blanks: Annotated[int, Field(ge=0, le=6000)] | None = None
    inspectors: Annotated[int, Field(ge=1, le=200)] = 10
    seed: Annotated[int, Field(ge=0)] | None = None
    units: str | None = None

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        if self.a90 <= self.a50:
            raise ValueError(f"a90 ({self.a90:g}) must be larger than a50 ({self.a50:g}).")
        return self
