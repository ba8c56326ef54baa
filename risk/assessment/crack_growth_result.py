"""Defines the section of a study's result that comes from its POD study and crack growth case."""

from dataclasses import dataclass
from typing import Literal

from ...schemas.findings import Finding, findings_field


@dataclass(frozen=True)
class ExceedancePoint:
    """Flaws per feature at or above `size`: as found, and POD-corrected (low, median, high)."""

    size: float
    found: float
    low: float
    median: float
    high: float


@dataclass(frozen=True)
class CrackGrowth:
    """The probability of failure (POF) of one feature by the last mission, at `confidence`.

    Sizes are in `size_unit`, as the inspection measures them. `premise_holds` says that the
    critical initial size is not below the detectable one, which the count-based bound assumes.
    With too few sized finds there is no POF. `files` has each linked file's SHA-256.

    `critical_initial_size` is infinite if no flaw is critical. `miss_floor` is the least chance of
    a miss that the POD study supports, and `pod_at_critical` the POD of a critical flaw. A POF that
    the sample of simulated parts does not resolve is given, but must not be headlined. `risk_ratio`
    is the POF without the inspection over that with it, if both are resolved. `choices` lists
    the case's modelling choices that can understate the risk.
    """

    status: Literal["computed", "too_few_sizes"]
    size_unit: str
    detectable_size: float
    detectable_basis: str
    critical_initial_size: float
    premise_holds: bool
    missions: int
    life_factor: float
    confidence: float
    sized_finds: int
    unsized_finds: int
    case_title: str
    assumptions: tuple[str, ...]
    files: dict[str, str]
    warnings: tuple[str, ...]
    pof_with_nde: float | None = None
    pof_without_nde: float | None = None
    median_pof_with_nde: float | None = None
    median_pof_without_nde: float | None = None
    realizations: int = 0
    exceedance: tuple[ExceedancePoint, ...] = ()
    miss_floor: float = 0.0
    pod_at_critical: float = 0.9
    with_nde_resolved: bool = True
    without_nde_resolved: bool = True
    risk_ratio: float | None = None
    choices: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = findings_field()
