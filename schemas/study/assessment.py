"""The study file's tables that set up the risk assessment. None of them changes a count."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..toml_file import Day, Names, Table, Text


def _check_quantities(value: Any) -> Any:
    counts = list(value.values()) if isinstance(value, dict) else [value]
    if not counts or not all(type(count) is int and 1 <= count <= 10**9 for count in counts):
        raise ValueError('Give a whole number from 1, or one for each part, as { "A" = 96 }')
    return value


Quantities = Annotated[int | dict[str, int], BeforeValidator(_check_quantities)]
ProductForm = Literal["wrought", "casting", "forging", "weld", "additive"]
AttestableItem = Literal[
    "fracture_control",
    "process_control",
    "predictive",
    "process_escapes",
    "hone_limits",
    "wrought",
    "material_grade",
    "sizing_calibration",
    "aggregation",
    "representative",
    "board_review",
    "monitoring",
]


class Hardware(Table):
    """`[hardware]`: what is inspected, and how much of it flies together."""

    feature: Text = "feature"
    """The report's word for one inspected feature, such as hole."""
    product_form: ProductForm | None = None
    """How the material was made. The method is for wrought parts."""
    features_per_part: Quantities | None = None
    """The features on a part: one number, or a number for each part number."""
    parts_per_vehicle: Quantities | None = None
    """The parts on a vehicle: one number, or a number for each part number."""

    @model_validator(mode="after")
    def _check_rollup(self) -> Self:
        if self.parts_per_vehicle and not self.features_per_part:
            raise ValueError("parts_per_vehicle needs features_per_part. Add it.")
        return self


class Inspection(Table):
    """`[inspection]`: how well it finds flaws, and the share that a partial descope keeps."""

    pod: float | None = Field(default=None, gt=0, le=1)
    """The probability of detection. It adds the bound that allows for missed flaws."""
    share_kept: float | None = Field(default=None, ge=0, le=1)
    """The share of features that a partial descope still inspects."""


class ProcessControl(Table):
    """`[process_control]`: the control charts, and the CUSUM that watches the rate."""

    bin_days: int = Field(default=10, ge=1, le=366)
    """The days in each bin of the control charts."""
    run_length: int | None = Field(default=None, ge=1, le=10**12)
    """The CUSUM's mean number of inspections to a false alarm. The default is 20 times the
    inspections counted."""


class Baseline(Table):
    """`[baseline]`: the history up to `end`. Counts given here hold whatever the data say later."""

    end: Day
    """Later data is judged against the history up to this day."""
    inspections: int | None = Field(default=None, ge=1, le=10**12)
    """With crack_like, freezes the baseline against later edits to the data."""
    crack_like: int | None = Field(default=None, ge=0, le=10**7)
    """The crack-like rejections among the baseline's inspections."""

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if (self.inspections is None) != (self.crack_like is None):
            raise ValueError("Give both inspections and crack_like, or neither.")
        if (self.crack_like or 0) > (self.inspections or 0):
            raise ValueError("crack_like is more than inspections. Swap them.")
        return self


class Similitude(Table):
    """`[similitude]`: fields, beside the part number, whose groups should share one rate."""

    by: Names = ()
    """The mapped fields to compare. Part numbers are always compared."""
    cluster: Text | None = None
    """A mapped field, such as a lot or a tool, whose features may crack together. Features on one
    physical part are always taken to do so."""

    @property
    def fields(self) -> tuple[str, ...]:
        """Every field that the table names."""
        return (*self.by, self.cluster) if self.cluster else self.by


class Planning(Table):
    """`[planning]`: the bound to reach, and the rise to notice after a descope."""

    target: float | None = Field(default=None, gt=0, lt=1)
    """The bound to reach. The default is the next whole nine, and the next likelihood level."""
    rise: float = Field(default=10, gt=1)
    """The factor of a rise in the rate that monitoring should notice."""
    within_days: float = Field(default=365, gt=0)
    """The days within which it should notice that rise."""


class Tail(Table):
    """`[tail]`: the estimate from flaw sizes, which are in the unit of `flaw_size`."""

    critical: float | None = Field(default=None, gt=0)
    """The critical flaw size. With [fracture], the default is the case's critical initial flaw
    size."""
    threshold: float | None = Field(default=None, ge=0)
    """The tail is fitted to the sizes above this one. The default is the median size, or the
    detectable size of a linked POD study."""
    unit: Text | None = None
    """The unit of flaw_size, for the report."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.critical and (self.threshold or 0) >= self.critical:
            raise ValueError("threshold must be below critical. Lower it.")
        return self


class Attestation(Table):
    """`[[attestations]]`: a person's word on one item of the applicability checklist."""

    item: AttestableItem
    """The item of the checklist."""
    by: Text
    """The person or board that attests it."""
    date: Day
    """The day on which it was attested."""
    evidence: Text
    """The document that supports it."""


_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "mil": 2.54e-5}
_SPELLINGS = {"inch": "in", "inches": "in", "mils": "mil", "µm": "um", "μm": "um"}
LENGTH_UNITS = ", ".join(_METRES)


def metres_in(unit: str) -> float | None:
    """The length of a unit, if it is one that is known."""
    name = unit.strip().lower()
    return _METRES.get(_SPELLINGS.get(name, name))


def _check_unit(unit: str) -> str:
    if metres_in(unit) is None:
        raise ValueError(f"Use one of: {LENGTH_UNITS}")
    return unit


SizeUnit = Annotated[Text, AfterValidator(_check_unit)]


class PodLink(Table):
    """`[pod]`: a TOML file with the keys of `ndescope pod hitmiss` or `ndescope pod signal`."""

    study: Text
    """The POD study's TOML file, from this file's folder."""


class FractureLink(Table):
    """`[fracture]`: the case of one feature."""

    case: Text
    """The case file, from this file's folder."""
    size_unit: SizeUnit
    """The unit of flaw_size: m, cm, mm, um, in or mil."""
    depth_per_size: float = Field(default=1.0, gt=0)
    """The size that the case grows, for each unit of the size that the inspection measures: 0.5 for
    the length of a semicircular surface crack."""
