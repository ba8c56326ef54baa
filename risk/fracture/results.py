"""Defines the results of the crack growth analyses. Sizes and stresses are in the case's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from ...schemas.findings import Finding, findings_field
from .fitting.results import DistributionFit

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

    `choices` lists the modelling choices that can understate the risk. `size_names` are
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
    """A case's inputs at their medians, as points to plot.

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
    """One flaw's deterministic life, as `fracture_life` returns it. Sizes are in the case's units.

    Attributes
    ----------
    case : CaseSummary
        What was analysed.
    missions_to_failure : float
        The life before the life factor. It is infinite if the crack stops growing.
    life_factor, factored_life : float
        The factor, and the life divided by it.
    failure_cause : {"depth", "toughness", "net section"} or None
        What ends the life, if anything does.
    initial_size, initial_size_basis : float, str
        The flaw that was grown, and where its size came from.
    decibels : float
        The level of the loads. Every other input is at its median.
    missions : int
        The service life.
    critical_initial_size, critical_initial_size_unfactored : float
        The largest flaw that lasts `missions`, with the life factor and without it.
    growth : tuple of (missions, depth, surface length)
        The crack on its way to failure.
    warnings : tuple of str
        What a reader must know before relying on the life.
    missions_to_breakthrough : float or None
        When a crack that grows on through the wall reaches its far side.
    input_curves : InputCurves or None
        The case's inputs as points to plot.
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
    warnings: tuple[str, ...] = ()
    missions_to_breakthrough: float | None = None
    input_curves: InputCurves | None = None
    findings: tuple[Finding, ...] = findings_field()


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


class Treatment(StrEnum):
    """What is done with a draw that is out of range."""

    EXTRAPOLATED = "solution extrapolated"
    COUNTED_AS_FAILED = "counted as failed"
    FAILS_AT_ONCE = "fails in the first mission"
    CLIPPED = "moved to the nearest possible value"
    WORST_CASE = "the next is put at the worst place and never found"


@dataclass(frozen=True, kw_only=True)
class OutOfRange:
    """Draws that left a valid range. Failures are drawn more often than they occur, so
    `share_of_parts`, not `draws`, says how common they are."""

    what: str
    treatment: Treatment
    draws: int
    share_of_parts: float
    share_of_pof: float
    condition: Finding = field(repr=False, metadata={"public": False})  # `what` is its text.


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
    """The result for one model of misses, independent or lasting. Fields as in `FractureResult`."""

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
    """The probability of failure (POF) of a part in service, as `run_fracture` returns it.

    A "by level" field maps each confidence level to a value after mission 1, 2, and so on.

    Attributes
    ----------
    case : CaseSummary
        What was analysed.
    missions, aleatory, epistemic, seed : int
        The service life, the parts in each outer realization, the realizations, and the seed.
    pof, per_flight_pof : by level
        The cumulative POF, and the POF in one mission of a part that survived those before.
    sampling_error, outer_loop_error : by level
        The standard errors of `pof` from the inner sample and from the outer one.
    resolved : by level
        False where the sample is too small to give `pof` within 10%.
    mean_pof : tuple of float
        The cumulative POF, averaged over the realizations.
    share_with_flaw, share_rejected : float
        The share of parts in service that hold a flaw, and of new parts that have a find.
    failure_causes : mapping of str to float
        The shares of the failures by "depth", "toughness" and "net section".
    drivers : tuple of Driver
        Each loop's inputs, the most important first.
    out_of_range, share_of_life_out_of_range : tuple of OutOfRange, float
        The draws that left a valid range, and how much of a failing crack's life is spent there.
    load_levels, load_merging_error : int, float
        The levels into which a mission's cycles were merged, and the mean change in life.
    interval : IntervalSearch or None
        The search for the longest inspection interval, if the case has a `target_pof`.
    deterministic, published : LifeResult or None, tuple of Comparison
        The answers to the case's tables `[deterministic]` and `[[published]]`.
    realizations, input_curves : Realizations, InputCurves or None
        The outer loop and the case's inputs, as points to plot.
    warnings : tuple of str
        What a reader must know before relying on the POF, the gravest first.
    misses, by_misses : str, mapping of str to MissesResult
        Whether the other fields take misses in service as "independent" or "lasting", and the
        result for each, if parts are inspected in service.
    missions_at_reliability : mapping of float to int
        For some reliabilities, the most missions that keep to it at the highest confidence.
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
    warnings: tuple[str, ...] = ()
    misses: str = "independent"
    by_misses: Mapping[str, MissesResult] = field(default_factory=dict)
    missions_at_reliability: Mapping[float, int] = field(default_factory=dict)
    input_curves: InputCurves | None = None
    findings: tuple[Finding, ...] = findings_field()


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
    """Equivalent initial flaw sizes (EIFS), as `equivalent_initial_flaws` returns them.

    Attributes
    ----------
    case : CaseSummary
        What was analysed.
    flaws : tuple of InitialFlaw
        Each crack, with its `initial_size` and any `doubt` about that.
    fit : DistributionFit or None
        A lognormal fit of the initial sizes, if at least three differ.
    warnings : tuple of str
        What a reader must know before relying on the sizes.
    """

    case: CaseSummary
    flaws: tuple[InitialFlaw, ...]
    fit: DistributionFit | None
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = findings_field()


@dataclass(frozen=True, kw_only=True)
class SystemPart:
    """One kind of part in a system.

    `pof` is that of one such part, at the last mission and the highest confidence. `share` is what
    all `count` of them add to the system's mean risk.
    """

    case: str
    title: str
    count: int
    pof: float
    share: float
    resolved: bool


@dataclass(frozen=True, kw_only=True)
class SystemResult:
    """For each confidence level, the system's cumulative `pof` after mission 1, 2, and so on, and
    its `reliability` at the last. `resolved` is False if the sample of any part is too small."""

    missions: int
    pof: Mapping[float, Curve]
    reliability: Mapping[float, float]
    resolved: bool
    parts: tuple[SystemPart, ...]
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = findings_field()
