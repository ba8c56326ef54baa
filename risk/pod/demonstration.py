"""Evaluates a binomial POD demonstration, such as 29 of 29 (ASNT recommended practice, 1982)."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ...schemas.fields import fold
from ...schemas.findings import Edit, Finding, InputError, findings_field, with_findings
from ...schemas.pod.options import DemonstrationOptions, DemonstrationRecord
from ..bounds import upper_bound
from .readings import ByInspector, Readings, calls_by_inspector

_MAX_MISSES = 5
_IDENTIFICATION = ("name", "manufacturer", "model", "designation", "owner_id")

Decision = Literal["continue", "terminate"]


@dataclass(frozen=True)
class Interval:
    """One size interval (a row of the practice's table I): above `lower`, up to `upper` inclusive.

    It `passes` on its own count, and is `certified` if every larger interval passes too.
    `further_trials`, all hits, would pass it; `maximum_probability` is table II's chance of that.
    `decision` is what the stopping rule says of an interval that does not pass, if there is a rule.
    """

    lower: float
    upper: float
    flaws: int
    trials: int
    hits: int
    pod: float | None
    pod_lower: float
    passes: bool
    certified: bool
    further_trials: int
    maximum_probability: float
    decision: Decision | None = None


@dataclass(frozen=True)
class PassingCount:
    """A count of hits in trials that passes the demonstration.

    `false_pass` is the chance that an inspection with exactly the stated reliability passes by this
    count, when each failed attempt is extended to the next count.
    """

    hits: int
    trials: int
    false_pass: float


@dataclass(frozen=True)
class DemonstrationResult:
    """The result of a binomial demonstration.

    Attributes
    ----------
    analysis, method, reliability, confidence, units, requalification
        What was to be shown and how, and whether one interval was being tested again.
    certified, detectable_size, reason
        Whether any interval is certified, and the upper edge of the smallest, or why there is none.
    warnings, options, files
        As in `PodResult`.
    inspector_count, flaws, controls, false_calls : int
        The inspectors, the flaws in the intervals, the unflawed specimens, and the calls on those.
    enough_controls : bool
        Whether there are as many controls as flaws, as the practice requires.
    intervals, ladder
        Each size interval's counts and bound, and the counts that pass with 0 to 5 misses.
    decision : {"continue", "terminate"} or None
        What the stopping rule, if there is one, says of an attempt that has not passed.
    record_gaps : tuple of str
        What the practice asks to be reported, and the record leaves out.
    """

    analysis: Literal["demonstrate"]
    method: str
    reliability: float
    confidence: float
    units: str | None
    requalification: bool
    certified: bool
    detectable_size: float | None
    reason: str | None
    warnings: tuple[str, ...]
    inspector_count: int
    flaws: int
    controls: int
    enough_controls: bool
    false_calls: int
    intervals: tuple[Interval, ...]
    ladder: tuple[PassingCount, ...]
    options: Mapping[str, Any]
    files: Mapping[str, str] = field(default_factory=dict)
    decision: Decision | None = None
    record_gaps: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = findings_field()


def demonstrate(
    sizes: ArrayLike,
    calls: ByInspector,
    *,
    flaws: Sequence[Hashable] | None = None,
    options: DemonstrationOptions | None = None,
) -> DemonstrationResult:
    """Find the smallest size interval from which every interval shows the reliability.

    Parameters
    ----------
    sizes, calls, flaws
        As in `hit_miss`. Size 0 is a control specimen.
    options : DemonstrationOptions, optional
        The default is 90% POD with 95% confidence, in one interval.

    Returns
    -------
    DemonstrationResult

    Raises
    ------
    InputError
        If the arrays are invalid, or a flaw is above the last edge.

    Notes
    -----
    An interval with h hits in n trials passes when its one-sided Clopper-Pearson bound, the
    1 − confidence quantile of Beta(h, n − h + 1), reaches the reliability. As in the practice
    [1]_, every inspection is a trial, and the inspectors are pooled.

    References
    ----------
    .. [1] ASNT, "Recommended Practice for a Demonstration of Nondestructive Evaluation (NDE)
       Reliability on Aircraft Production Parts", Materials Evaluation 40(9), 1982.

    Examples
    --------
    29 hits in 29 pass. After one miss, it takes 45 in 46.

    >>> from ndescope.risk.pod import demonstrate
    >>> demonstrate([0.1] * 29, [1] * 29).detectable_size
    0.1
    >>> demonstrate([0.1] * 29, [1] * 28 + [0]).intervals[0].further_trials
    17
    """
    options = options or DemonstrationOptions()
    data = calls_by_inspector(sizes, calls, flaws)
    flawed, controls = _pooled([e.flaws for e in data]), _pooled([e.blanks for e in data])
    intervals = _intervals(flawed, options)
    smallest = next((each for each in intervals if each.certified), None)
    reasons = [] if smallest else [_why_not(intervals[-1], options)]
    gaps = list(_record_gaps(options.record, [each.name for each in data]))
    flaw_count = sum(each.flaws for each in intervals)
    result = DemonstrationResult(
        analysis="demonstrate",
        method="ASNT recommended practice (1982), with exact binomial (Clopper-Pearson) bounds",
        reliability=options.reliability,
        confidence=options.confidence,
        units=options.units,
        requalification=options.requalify is not None,
        certified=smallest is not None,
        detectable_size=smallest.upper if smallest else None,
        reason=str(reasons[0]) if reasons else None,
        warnings=(),
        inspector_count=len(data),
        flaws=flaw_count,
        controls=controls.site_count,
        enough_controls=controls.site_count >= flaw_count,
        false_calls=int(controls.values.sum()),
        intervals=intervals,
        ladder=tuple(_ladder(options)),
        options=options.model_dump(mode="json"),
        # No interval is certified until the largest one passes, so that one decides.
        decision=intervals[-1].decision,
        record_gaps=tuple(map(str, gaps)),
    )
    return with_findings(result, [*reasons, *gaps, *_warnings(result, flawed)])


def _pooled(parts: Sequence[Readings]) -> Readings:
    return Readings(
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.sites for part in parts]),
    )


def _intervals(flawed: Readings, options: DemonstrationOptions) -> tuple[Interval, ...]:
    sizes, largest = flawed.sizes, flawed.size_range[1]
    edges = options.requalify or options.edges or flawed.size_range
    if options.edges and largest > edges[-1]:
        error = Finding.error("pod_demonstration.above_last_edge", size=largest, edge=edges[-1])
        raise InputError(error.fixed_by(Edit("add", ("edges",), largest)))
    intervals: list[Interval] = []
    for lower, upper in reversed(list(pairwise(edges))):
        above = sizes >= lower if lower == edges[0] else sizes > lower
        inside = flawed.where(above & (sizes <= upper))
        intervals.insert(0, _interval(lower, upper, inside, intervals, options))
    return tuple(intervals)


def _interval(
    lower: float, upper: float, inside: Readings, larger: list[Interval], rule: DemonstrationOptions
) -> Interval:
    """Evaluate an interval. Certifying or terminating (4.2.4.2) depends on the `larger` too."""
    trials, hits = len(inside.values), int(inside.values.sum())
    further = max(trials_needed(trials - hits, rule.reliability, rule.confidence) - trials, 0)
    clopper_pearson = special.betaincinv(hits, trials - hits + 1, 1 - rule.confidence)
    chance = maximum_probability(hits, trials, further)
    decision: Decision | None = None
    if further and rule.stop_below is not None:
        lowest = min([chance, *(each.maximum_probability for each in larger)])
        decision = "terminate" if lowest < rule.stop_below else "continue"
    return Interval(
        lower=lower,
        upper=upper,
        flaws=inside.site_count,
        trials=trials,
        hits=hits,
        pod=hits / trials if trials else None,
        pod_lower=float(clopper_pearson) if hits else 0.0,
        passes=further == 0,
        certified=further == 0 and all(each.passes for each in larger),
        further_trials=further,
        maximum_probability=chance,
        decision=decision,
    )


def trials_needed(misses: int, reliability: float, confidence: float) -> int:
    """The fewest trials that pass with this many misses: 29, 46, 61, 76... for 90/95."""
    # The slack lets an exact tie, such as 1 of 1 at 50/50, pass in spite of rounding.
    hits = stats.nbinom.ppf(confidence - 1e-12, misses + 1, 1 - reliability)
    return int(hits) + misses + 1


def maximum_probability(hits: int, trials: int, further: int) -> float:
    """Table II: the chance of `further` hits in a row, were POD at its 95% upper bound."""
    return upper_bound(hits, trials, 0.95) ** further


def _ladder(options: DemonstrationOptions) -> Iterator[PassingCount]:
    """The counts that pass, with no misses, then one, and so on."""
    # The chance of each number of misses so far, among the attempts that have not yet passed.
    still_trying, done, passed = np.eye(_MAX_MISSES + 1)[0], 0, 0.0
    counts = np.arange(_MAX_MISSES + 1)
    for misses in counts.tolist():
        trials = trials_needed(misses, options.reliability, options.confidence)
        new_misses = stats.binom.pmf(counts, trials - done, 1 - options.reliability)
        still_trying = np.convolve(still_trying, new_misses)[: len(counts)]
        passed += float(still_trying[misses])
        still_trying[misses], done = 0.0, trials
        yield PassingCount(trials - misses, trials, passed)


def _why_not(largest: Interval, options: DemonstrationOptions) -> Finding:
    return Finding.concern(
        "pod_demonstration.not_shown",
        is_one_of_several=len(options.edges) > 2,
        stop_below=options.stop_below,
        is_requalification=bool(options.requalify),
        **vars(largest),
    )


def _warnings(result: DemonstrationResult, flawed: Readings) -> Iterator[Finding]:
    if not result.enough_controls:
        counts = {"controls": result.controls, "flaws": result.flaws}
        yield Finding.warning("pod_demonstration.few_controls", **counts)
    if result.false_calls:
        yield Finding.warning("pod_demonstration.false_calls", count=result.false_calls)
    for each in result.intervals:
        if each.certified and each.flaws < each.trials:
            yield Finding.warning("pod_demonstration.repeated_flaws", **vars(each))
        if (each.hits, each.trials, result.reliability, result.confidence) == (72, 75, 0.9, 0.95):
            yield Finding.warning("pod_demonstration.72_of_75", **vars(each))
    lower, upper = result.intervals[0].lower, result.intervals[-1].upper
    outside = flawed.where((flawed.sizes < lower) | (flawed.sizes > upper))
    if count := outside.site_count:
        missed = outside.sizes[(outside.sizes > upper) & (outside.values == 0)].max(initial=0)
        edges = lower, upper
        yield Finding.warning("pod_demonstration.left_out", edges=edges, count=count, missed=missed)


def _record_gaps(record: DemonstrationRecord, inspectors: Sequence[str]) -> Iterator[Finding]:
    """What the practice asks to be reported, and the record leaves out."""
    if not record.equipment:
        yield Finding.concern("pod_demonstration.no_equipment")
    elif not any(each.parameters for each in record.equipment):
        yield Finding.concern("pod_demonstration.no_parameters")
    for number, each in enumerate(record.equipment, start=1):
        if keys := [key for key in _IDENTIFICATION if not getattr(each, key)]:
            yield Finding.concern("pod_demonstration.unidentified", number=number, lacking=keys)
    graded = {fold(each.code) for each in record.personnel if each.code and each.level}
    # A lone column of calls is named for its content, and not for an inspector.
    unlisted = [name for name in inspectors if fold(name) not in graded and len(inspectors) > 1]
    if not record.personnel:
        yield Finding.concern("pod_demonstration.no_personnel")
    elif unlisted:
        yield Finding.concern("pod_demonstration.no_level", names=unlisted)
    elif not all(each.code and each.level for each in record.personnel):
        yield Finding.concern("pod_demonstration.no_code_or_level")
    if not record.procedure:
        yield Finding.concern("pod_demonstration.no_procedure")
