"""The binomial demonstration of the ASNT recommended practice (1982)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, takewhile
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.findings import InputError, Problem
from ...schemas.pod_options import DemonstrationOptions
from ...schemas.wording import percent
from .binomial import chance_of_passing, lower_bound, maximum_probability, trials_needed
from .demonstration_record import record_gaps
from .readings import ByInspector, Readings, by_inspector, require_calls

_RUNGS = 6

Decision = Literal["continue", "terminate"]


@dataclass(frozen=True)
class Interval:
    """A row of the practice's table I: sizes above `lower`, up to and including `upper`.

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
class Rung:
    """A count that passes. `false_pass` is the chance that an inspection with exactly the stated
    reliability passes by this rung, when each failed rung is extended to the next."""

    hits: int
    trials: int
    false_pass: float


@dataclass(frozen=True)
class DemonstrationResult:
    """`detectable_size` is the upper edge of the smallest certified interval; `reason` says why
    it is None. Then `decision` is what the stopping rule says of the whole attempt, if there is a
    rule. `record_gaps` are what the practice asks to be reported, and the record leaves out."""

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
    ladder: tuple[Rung, ...]
    options: Mapping[str, Any]
    files: Mapping[str, str] = field(default_factory=dict)
    decision: Decision | None = None
    record_gaps: tuple[str, ...] = ()


def demonstrate(
    sizes: ArrayLike,
    calls: ByInspector,
    *,
    flaws: Sequence[Hashable] | None = None,
    options: DemonstrationOptions | None = None,
) -> DemonstrationResult:
    """Find the smallest size interval from which every interval shows the reliability.

    An interval passes when the one-sided Clopper-Pearson bound on its POD reaches the reliability.
    The arguments are as in `hit_miss`; size 0 is a control specimen. As in the practice, every
    inspection is a trial, and the inspectors are pooled.
    """
    options = options or DemonstrationOptions()
    inspected = by_inspector(sizes, calls, flaws)
    require_calls(inspected)
    flawed = _pooled([each.flaws for each in inspected])
    controls = _pooled([each.blanks for each in inspected])
    intervals = _intervals(flawed, options)
    smallest = next((each for each in intervals if each.certified), None)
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
        reason=None if smallest else _why_not(intervals[-1], options),
        warnings=(),
        inspector_count=len(inspected),
        flaws=flaw_count,
        controls=controls.site_count,
        enough_controls=controls.site_count >= flaw_count,
        false_calls=int(controls.values.sum()),
        intervals=intervals,
        ladder=_ladder(options),
        options=options.model_dump(mode="json"),
        # No interval is certified until the largest one passes, so that one decides.
        decision=intervals[-1].decision,
        record_gaps=tuple(record_gaps(options.record, [each.name for each in inspected])),
    )
    return replace(result, warnings=(*_warnings(result), *_left_out(flawed, intervals)))


def _pooled(parts: Sequence[Readings]) -> Readings:
    return Readings(
        np.concatenate([part.sizes for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.sites for part in parts]),
    )


def _intervals(flawed: Readings, options: DemonstrationOptions) -> tuple[Interval, ...]:
    sizes = flawed.sizes
    edges = options.requalify or options.edges or (float(sizes.min()), float(sizes.max()))
    if options.edges and sizes.max() > edges[-1]:
        what = f"The flaw of size {sizes.max():g} is above the last edge ({edges[-1]:g})."
        raise InputError(Problem(what, "Add an edge: every larger flaw counts."))
    intervals = []
    for place, (lower, upper) in enumerate(pairwise(edges)):
        above = sizes > lower if place else sizes >= lower
        intervals.append(_interval(lower, upper, flawed.where(above & (sizes <= upper)), options))
    failing = len(intervals) - len(list(takewhile(lambda each: each.passes, intervals[::-1])))
    return tuple(
        replace(each, certified=place >= failing, decision=_decision(intervals[place:], options))
        for place, each in enumerate(intervals)
    )


def _decision(from_here_up: Sequence[Interval], options: DemonstrationOptions) -> Decision | None:
    """Section 4.2.4.2. An interval cannot be certified once a larger one is given up."""
    if options.stop_below is None or from_here_up[0].passes:
        return None
    lowest = min(each.maximum_probability for each in from_here_up)
    return "terminate" if lowest < options.stop_below else "continue"


def _interval(
    lower: float, upper: float, inside: Readings, options: DemonstrationOptions
) -> Interval:
    trials, hits = len(inside.values), int(inside.values.sum())
    further = max(trials_needed(trials - hits, options.reliability, options.confidence) - trials, 0)
    return Interval(
        lower=lower,
        upper=upper,
        flaws=inside.site_count,
        trials=trials,
        hits=hits,
        pod=hits / trials if trials else None,
        pod_lower=lower_bound(hits, trials, options.confidence),
        passes=further == 0,
        certified=False,
        further_trials=further,
        maximum_probability=maximum_probability(hits, trials, further),
    )


def _ladder(options: DemonstrationOptions) -> tuple[Rung, ...]:
    trials = [trials_needed(m, options.reliability, options.confidence) for m in range(_RUNGS)]
    chances = chance_of_passing(trials, options.reliability)
    return tuple(Rung(trials[m] - m, trials[m], chances[m]) for m in range(_RUNGS))


def _why_not(largest: Interval, options: DemonstrationOptions) -> str:
    which = (
        "The interval" if options.requalify or len(options.edges) < 3 else "The largest interval"
    )
    reason = (
        f"{which} ({largest.lower:g} to {largest.upper:g}) has {largest.hits} hits in "
        f"{largest.trials} trials. It needs {largest.further_trials} more, all hits."
    )
    if largest.decision and options.stop_below:
        side = "below" if largest.decision == "terminate" else "not below"
        reason += (
            f" The chance of that is at most {percent(largest.maximum_probability)}, which is "
            f"{side} the stopping level of {percent(options.stop_below)}, so the rule is to "
            f"{largest.decision}."
        )
    failed = " If a requalification fails, the practice requires a new, complete demonstration."
    return reason + failed * bool(options.requalify)


def _warnings(result: DemonstrationResult) -> list[str]:
    warnings = []
    if not result.enough_controls:
        warnings.append(
            f"There are {result.controls} control specimens for {result.flaws} flaws. The practice "
            "requires at least as many controls (size 0) as flaws."
        )
    if result.false_calls:
        warnings.append(
            f"Control specimens drew false calls ({result.false_calls}). The practice sets no "
            "limit, but an inspector who calls freely makes POD look better than it is."
        )
    for each in result.intervals:
        where = f"The interval {each.lower:g} to {each.upper:g}"
        if each.certified and each.flaws < each.trials:
            warnings.append(
                f"{where} has {each.trials} trials of only {each.flaws} flaws. The practice allows "
                "that, but repeats are not independent, so the confidence is less than stated."
            )
        is_90_95 = (result.reliability, result.confidence) == (0.9, 0.95)
        if is_90_95 and (each.hits, each.trials) == (72, 75):
            warnings.append(
                f"{where} has 72 hits in 75. The practice prints that as a pass, but its bound is "
                f"{each.pod_lower:.5f}, short of 0.9. It takes 73 in 76."
            )
    return warnings


def _left_out(flawed: Readings, intervals: Sequence[Interval]) -> list[str]:
    lower, upper = intervals[0].lower, intervals[-1].upper
    outside = flawed.where((flawed.sizes < lower) | (flawed.sizes > upper))
    if not outside.site_count:
        return []
    note = f"Flaws outside {lower:g} to {upper:g} were left out ({outside.site_count})."
    if (missed := outside.sizes[(outside.sizes > upper) & (outside.values == 0)]).size:
        note += (
            f" A larger flaw ({missed.max():g}) was missed: find out why before relying on this."
        )
    return [note]
