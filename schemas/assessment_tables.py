"""The study file's tables that shape the evidence, and leave the counts alone."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .key_types import Day, Text
from .toml_file import Table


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
    "wrought",
    "aggregation",
    "representative",
    "board_review",
    "monitoring",
]


class Hardware(Table):
    """`[hardware]`: what is inspected, and how much of it flies together."""

    feature: Text = "feature"
    product_form: ProductForm | None = None
    features_per_part: Quantities | None = None
    parts_per_vehicle: Quantities | None = None

    @model_validator(mode="after")
    def _check_rollup(self) -> Self:
        if self.parts_per_vehicle and not self.features_per_part:
            raise ValueError("parts_per_vehicle needs features_per_part. Add it.")
        return self


class Inspection(Table):
    """`[inspection]`: how well it finds flaws, and the share that a partial descope keeps."""

    pod: float | None = Field(default=None, gt=0, le=1)
    share_kept: float | None = Field(default=None, ge=0, le=1)


class ProcessControl(Table):
    """`[process_control]`. `run_length` is the CUSUM's mean inspections to a false alarm."""

    bin_days: int = Field(default=10, ge=1, le=366)
    run_length: int | None = Field(default=None, ge=1, le=10**12)


class Baseline(Table):
    """`[baseline]`: the history up to `end`. Counts given here hold whatever the data say later."""

    end: Day
    inspections: int | None = Field(default=None, ge=1, le=10**12)
    crack_like: int | None = Field(default=None, ge=0, le=10**7)

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if (self.inspections is None) != (self.crack_like is None):
            raise ValueError("Give both inspections and crack_like, or neither.")
        if (self.crack_like or 0) > (self.inspections or 0):
            raise ValueError("crack_like is more than inspections. Swap them.")
        return self


class Similitude(Table):
    """`[similitude]`: fields, beside the part number, whose groups should share one rate."""

    by: tuple[Text, ...] = ()

    @field_validator("by", mode="before")
    @classmethod
    def _accept_one_name(cls, by: Any) -> Any:
        return [by] if isinstance(by, str) else by


class Planning(Table):
    """`[planning]`: the bound to reach, and the rise to notice after a descope."""

    target: float | None = Field(default=None, gt=0, lt=1)
    rise: float = Field(default=10, gt=1)
    within_days: float = Field(default=365, gt=0)


class Tail(Table):
    """`[tail]`: sizes in the unit of `flaw_size`. With no threshold, the smallest size is used."""

    critical: float | None = Field(default=None, gt=0)
    threshold: float | None = Field(default=None, ge=0)
    unit: Text | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.critical and (self.threshold or 0) >= self.critical:
            raise ValueError("threshold must be below critical. Lower it.")
        return self


class Attestation(Table):
    """`[[attestations]]`: a person's word on one item of the applicability checklist."""

    item: AttestableItem
    by: Text
    date: Day
    evidence: Text


class EvidenceKeys(Table):
    """Top-level tables that `Study` inherits."""

    hardware: Hardware = Hardware()
    inspection: Inspection = Inspection()
    process_control: ProcessControl = ProcessControl()
    baseline: Baseline | None = None
    similitude: Similitude = Similitude()
    planning: Planning = Planning()
    tail: Tail | None = None
    attestations: tuple[Attestation, ...] = ()
