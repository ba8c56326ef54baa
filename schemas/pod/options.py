"""The statistical choices of each probability of detection (POD) analysis."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..findings import Edit, Finding
from ..toml_file import Table
from .choices import HitMissBound, Link, NoiseModel, SignalBound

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


def with_fixes(finding: Finding, /, **settings: Any) -> Finding:
    """The finding, with each setting of a POD study as one way to settle it."""
    return finding.fixed_by_any(Edit("set", (key,), value) for key, value in settings.items())


def _a_fraction(value: float) -> float:
    if not 0.5 <= value <= 0.999999:
        raise ValueError("Give a fraction from 0.5 to 0.999999, such as 0.9 for 90%")
    return value


Fraction = Annotated[float, AfterValidator(_a_fraction)]
Size = Annotated[float, Field(gt=0)]
Edge = Annotated[float, Field(ge=0)]
LogSize = Annotated[bool, Field(description="True to model the logarithm of size.")]
Units = Annotated[
    str | None, Field(description="A label for the sizes, such as mm. Nothing is converted.")
]
Reliability = Annotated[Fraction, Field(description="The probability of detection to demonstrate.")]
Confidence = Annotated[Fraction, Field(description="The confidence of the demonstration.")]
StopBelow = Annotated[
    Annotated[float, Field(gt=0, lt=1)] | None,
    Field(
        description="The stopping rule: an interval is given up when its maximum probability of "
        "passing falls below this fraction."
    ),
]


def _check_edges(edges: tuple[float, ...]) -> None:
    if len(edges) == 1 or list(edges) != sorted(set(edges)):
        listed = ", ".join(f"{edge:g}" for edge in edges)
        raise ValueError(f"The edges ({listed}) must be two or more sizes, in rising order.")


class CurveOptions(Table):
    """What hit/miss and signal studies share."""

    log_size: LogSize = False
    coverage: Fraction = optional(
        0.9, "The share of inspectors that the Standard NDE flaw size covers."
    )
    confidence: Fraction = optional(
        0.5,
        "The confidence of the Standard NDE flaw size. Each inspector's own bound is always 90/95.",
    )
    units: Units = None

    @property
    def hit_level(self) -> float:
        """The least reading that is a hit."""
        return 1


class HitMissOptions(CurveOptions):
    """The model and bound of `hit_miss`. Each field's `description` says what it sets.

    Examples
    --------
    >>> from ndescope.risk.pod import HitMissOptions
    >>> HitMissOptions(link="probit", ceiling=True).chosen_bound
    'mil-hdbk-1823a'
    """

    link: Link = optional("logit", "The link function of the curve.")
    bound: HitMissBound | None = optional(
        None,
        "The method of a90/95. The default is nasa, or mil-hdbk-1823a with firth, "
        "floor or ceiling.",
    )
    firth: bool = optional(
        False, "True to use Firth's method, which fits hits and misses that do not overlap."
    )
    floor: bool = optional(False, "True to estimate a POD above 0 for the smallest flaws.")
    ceiling: bool = optional(False, "True to estimate a POD below 1 for the largest flaws.")

    @property
    def has_asymptote(self) -> bool:
        """Whether a floor or a ceiling is estimated."""
        return self.floor or self.ceiling

    @property
    def chosen_bound(self) -> HitMissBound:
        """`nasa`, except for the models whose standard errors are a poor guide."""
        return self.bound or ("mil-hdbk-1823a" if self.firth or self.has_asymptote else "nasa")

    @model_validator(mode="after")
    def _methods_combine(self) -> Self:
        if self.has_asymptote and self.firth:
            raise ValueError("Firth's method has no floor or ceiling. Choose one or the other.")
        if self.has_asymptote and self.bound == "nasa":
            raise ValueError(
                "The nasa bound ignores the doubt in a floor or ceiling. "
                "Choose the bound profile or mil-hdbk-1823a."
            )
        return self


class SignalOptions(CurveOptions):
    """The model and bound of `signal_response`. Only `threshold` is required."""

    threshold: float = Field(description="A signal at or above this level is a call.")
    left: float | None = optional(None, "The noise floor. Signals at or below it are censored.")
    right: float | None = optional(
        None, "The saturation level. Signals at or above it are censored."
    )
    log_signal: bool = optional(False, "True to model the logarithm of the signal.")
    bound: SignalBound = optional("nasa", "The method of a90/95.")
    noise: NoiseModel = optional(
        "lognormal", "The distribution of the signals from unflawed sites."
    )

    @property
    def hit_level(self) -> float:
        return self.threshold

    @property
    def chosen_bound(self) -> SignalBound:
        return self.bound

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


class DemonstrationOptions(Table):
    """What `demonstrate` is to show, and in which size intervals. No field is required."""

    reliability: Reliability = 0.9
    confidence: Confidence = 0.95
    edges: tuple[Edge, ...] = optional(
        (),
        "The sizes that divide the flaws into intervals, in rising order. Without "
        "them there is one interval.",
    )
    requalify: tuple[Edge, Size] | None = optional(
        None, "The two edges of the one interval that is tested again."
    )
    units: Units = None
    stop_below: StopBelow = None
    record: DemonstrationRecord = Field(
        default_factory=DemonstrationRecord,
        description="The equipment, personnel and procedure, for the report.",
    )

    @model_validator(mode="after")
    def _edges_rise(self) -> Self:
        if self.edges and self.requalify:
            raise ValueError("A requalification has one interval. Give edges or requalify.")
        _check_edges(self.requalify or self.edges)
        return self


class DesignOptions(Table):
    """What `design_study` plans. A curve needs `a50` and `a90`, and a demonstration `edges`."""

    a50: Size | None = optional(None, "The size that is expected to be found half of the time.")
    a90: Size | None = optional(None, "The size that is expected to be found nine times in ten.")
    data: Literal["hitmiss", "signal", "demonstration"] = optional(
        "hitmiss",
        "Whether the study fits a curve to hits and misses, fits a line to signals, "
        "or is a binomial demonstration.",
    )
    link: Link | None = optional(None, "The link function of the expected curve.")
    log_size: LogSize = False
    smallest: Size | None = optional(
        None, "The smallest flaw to make. The default comes from the expected curve."
    )
    largest: Size | None = optional(
        None, "The largest flaw to make. The default comes from the expected curve."
    )
    flaws: int | None = optional(
        None, "The number of flaws. The default is 60, or 40 for signals.", ge=6, le=2000
    )
    replicates: int = optional(4, "The number of flaws of each size.", ge=1)
    blanks: int | None = optional(
        None, "The number of unflawed sites. The default is 60, or 40 for signals.", ge=0, le=6000
    )
    inspectors: int = optional(10, "The number of inspectors.", ge=1, le=200)
    seed: int | None = optional(
        None, "The seed of the random orders. Without it, one is drawn.", ge=0
    )
    units: Units = None
    training: int = optional(
        6, "The number of further specimens on which the inspectors practise.", ge=0, le=200
    )
    hidden_repeats: int = optional(
        0, "The number of specimens that each inspector gets twice, under two labels.", ge=0, le=200
    )
    secondary: str | None = optional(
        None, "The name of a second flaw parameter, such as aspect ratio."
    )
    secondary_levels: tuple[float, ...] = optional(
        (), "The values of that parameter at which flaws are made."
    )
    edges: Annotated[tuple[Edge, ...], Field(max_length=51)] = optional(
        (), "The edges of a demonstration's size intervals, in rising order."
    )
    reliability: Reliability = 0.9
    confidence: Confidence = 0.95
    misses: int = optional(
        0, "The misses that each interval of a demonstration can afford.", ge=0, le=20
    )
    stop_below: StopBelow = None

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        if self.a50 is not None and self.a90 is not None:
            if self.a90 <= self.a50:
                raise ValueError(f"a90 ({self.a90:g}) must be larger than a50 ({self.a50:g}).")
        elif self.a50 or self.a90 or self.data != "demonstration":
            raise ValueError("The prior curve needs two sizes. Give both a50 and a90.")
        return self

    @model_validator(mode="after")
    def _keys_suit_the_study(self) -> Self:
        unused = ["edges", "reliability", "confidence", "misses", "stop_below"]
        if self.data == "demonstration":
            unused = ["smallest", "largest", "flaws", "replicates", "hidden_repeats"]
            if not self.edges:
                raise ValueError("A demonstration needs size intervals. Give their edges.")
            _check_edges(self.edges)
        for key in unused:
            if getattr(self, key) != DesignOptions.model_fields[key].default:
                raise ValueError(f"{key} does not apply when data is {self.data}. Leave it out.")
        if (self.secondary or self.secondary_levels) and len(set(self.secondary_levels)) < 2:
            raise ValueError("A secondary parameter needs two or more different secondary_levels.")
        return self
