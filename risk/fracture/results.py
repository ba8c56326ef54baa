"""What a crack growth analysis returns. Sizes and stresses are in the case's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

Curve = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Input:
    """One input, by its key in the case file. `drawn` is "fixed", "per part", "per flaw",
    "per mission" or "per outer realization"."""

    key: str
    value: str
    drawn: str


@dataclass(frozen=True, kw_only=True)
class CaseSummary:
    """What was analysed. `loads` holds each load's keys and values, as text.

    `choices` says how the run treats each matter that can understate the risk. `size_names` are
    what the crack's size and, if it has two tips, its length are called.
    """

    title: str
    units: str
    geometry: str
    law: str
    inspection: str
    inputs: tuple[Input, ...]
    loads: tuple[Mapping[str, str], ...]
    assumptions: tuple[str, ...]
    choices: tuple[str, ...] = ()
    geometry_title: str = ""
    size_names: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class InputCurves:
    """A case's own inputs as points, at their medians, so that they can be seen.

    `mission` holds (load, cycles, lowest stress, highest stress) for each level, where a stress is
    tension plus bending plus bearing. `flaws` holds (size, mean number in a part at or above it,
    the same after the inspection before service), and `flaws_band` (size, 5%, 95%) over the outer
    loop. `pod` holds (size, POD) for each inspection, and `stress_field` (station, degrees around
    the part, factor).
    """

    mission: tuple[tuple[str, float, float, float], ...]
    flaws: tuple[tuple[float, float, float], ...]
    flaws_band: tuple[tuple[float, float, float], ...]
    pod: Mapping[str, tuple[tuple[float, float], ...]]
    stress_field: tuple[tuple[float, float, float], ...]


@dataclass(frozen=True, kw_only=True)
class LifeResult:
    """The deterministic life of one flaw, with every other input at its median.

    `missions_to_failure` is before the life factor, and infinite if the crack stops growing.
    `critical_initial_size` is the largest flaw that lasts `missions` times the life factor.
    `growth` holds (missions, depth, surface length) along the way. `missions_to_breakthrough` is
    given for a crack that grows on through the wall.
    """

    case: CaseSummary
    missions_to_failure: float
    life_factor: float
    factored_life: float
    failure_cause: str | None
    initial_size: float
    initial_size_basis: str
    decibels: float
    missions: int
    critical_initial_size: float
    critical_initial_size_unfactored: float
    growth: tuple[tuple[float, float, float], ...]
    warnings: tuple[str, ...]
    missions_to_breakthrough: float | None = None
    input_curves: InputCurves | None = None


@dataclass(frozen=True, kw_only=True)
class Driver:
    """How much one input matters at the last mission; the shares in one loop sum to 1.

    In the aleatory loop `effect` is the mean normal score among failing parts. In the epistemic
    loop it is the rank correlation with the probability of failure.
    """

    key: str
    loop: str
    share: float
    effect: float


@dataclass(frozen=True, kw_only=True)
class OutOfRange:
    """Draws that left a valid range. Failures are drawn more often than they occur, so
    `share_of_parts`, not `draws`, says how common they are."""

    what: str
    treatment: str
    draws: int
    share_of_parts: float
    share_of_pof: float


@dataclass(frozen=True, kw_only=True)
class IntervalSearch:
    """The POF at the last mission, plus two standard errors, for each interval tried.

    `longest` meets the target, and so does every shorter interval. It is None if the shortest does
    not, and the number of missions if no inspection in service is needed.
    """

    target_pof: float
    confidence: float
    longest: int | None
    intervals: tuple[int, ...]
    pof: Curve


@dataclass(frozen=True, kw_only=True)
class MissesResult:
    """The result if an inspection's misses are of one kind. The keys are a `FractureResult`'s."""

    pof: Mapping[float, Curve]
    resolved: Mapping[float, tuple[bool, ...]]
    interval: IntervalSearch | None


@dataclass(frozen=True, kw_only=True)
class Realizations:
    """The outer loop, for plots. `curves` gives the cumulative POF at `missions` for up to 100
    realizations, and `middle` for the median one. `last_pof` has every realization."""

    missions: tuple[int, ...]
    curves: tuple[Curve, ...]
    middle: Curve
    last_pof: Curve


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A published probability of failure beside ours, or, with no `pof`, a deterministic life."""

    source: str
    missions: int
    confidence: float | None
    pof: float | None
    ours: float | None


@dataclass(frozen=True, kw_only=True)
class FractureResult:
    """The probability of failure (POF) of a part that enters service.

    Each mapping gives, for a confidence level, a value after mission 1, 2, and so on.
    `per_flight_pof` is conditional on surviving the missions before. `sampling_error` and
    `outer_loop_error` are standard errors of `pof`, from the inner and the outer sample.
    `resolved` is False where the sample is too small to give `pof` within 10%.

    If parts are inspected in service, `by_misses` has the result for "independent" misses and for
    "lasting" ones, and `misses` says which the other fields hold. `missions_at_reliability` gives,
    for some reliabilities, the most missions that keep to it at the highest confidence.
    """

    case: CaseSummary
    missions: int
    aleatory: int
    epistemic: int
    seed: int
    pof: Mapping[float, Curve]
    per_flight_pof: Mapping[float, Curve]
    sampling_error: Mapping[float, Curve]
    outer_loop_error: Mapping[float, Curve]
    resolved: Mapping[float, tuple[bool, ...]]
    mean_pof: Curve
    share_with_flaw: float
    share_rejected: float
    failure_causes: Mapping[str, float]
    drivers: tuple[Driver, ...]
    out_of_range: tuple[OutOfRange, ...]
    share_of_life_out_of_range: float
    load_levels: int
    load_merging_error: float
    interval: IntervalSearch | None
    deterministic: LifeResult | None
    published: tuple[Comparison, ...]
    realizations: Realizations
    warnings: tuple[str, ...]
    misses: str = "independent"
    by_misses: Mapping[str, MissesResult] = field(default_factory=dict)
    missions_at_reliability: Mapping[float, int] = field(default_factory=dict)
    input_curves: InputCurves | None = None


@dataclass(frozen=True, kw_only=True)
class FamilyFit:
    """How one family fits the data.

    `weight` is its share of the support by AIC. `largest_gap` is the Kolmogorov-Smirnov distance.
    One value in a thousand falls below `low`, and one above `high`.
    """

    distribution: str
    aic: float
    weight: float
    largest_gap: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class DistributionFit:
    """A distribution fitted to test data. `toml` is the same, with its parameters' uncertainty,
    as a case file takes it. `band` holds (probability, 5% value, fitted value, 95% value)."""

    distribution: str
    parameters: Mapping[str, float]
    toml: str
    aic: Mapping[str, float]
    values: Curve
    band: tuple[tuple[float, float, float, float], ...]
    warnings: tuple[str, ...]
    families: tuple[FamilyFit, ...] = ()


@dataclass(frozen=True, kw_only=True)
class InitialFlaw:
    """A crack of `size` found after `missions`, and the flaw that would have grown into it."""

    line: int
    size: float
    missions: float
    initial_size: float
    doubt: str | None


@dataclass(frozen=True, kw_only=True)
class EifsResult:
    """Equivalent initial flaw sizes, and a lognormal fit if there are enough to make one."""

    case: CaseSummary
    flaws: tuple[InitialFlaw, ...]
    fit: DistributionFit | None
    warnings: tuple[str, ...]
