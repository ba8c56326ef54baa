"""The verdict on process control, the test that is read nightly, and the baseline's check."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np

from ...schemas.findings import Finding, Place
from ...schemas.study.assessment import Baseline
from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from ..arrays import Ints
from ..control_charts import ALARM_AT, e_values, positions
from ..permutation import SIGNIFICANCE
from ..process_control import Window, scan_for_change, verdict_on
from ..similitude import rise_p_value
from .clusters import PHYSICAL_PART
from .result import BaselineCheck, PartVerdict, ProcessControl, Sequential, SuspectWindow, Verdict
from .timeline import Events, Series, Timeline

# With several part numbers, the pooled test has this share of the false alarms, and the tests of
# single part numbers divide the rest.
_POOLED_SHARE = 0.7
_MOST_PARTS_TESTED = 50


def process_control(tally: Tally, timeline: Timeline, study: Study) -> ProcessControl:
    """The rate is unstable if that of all parts together is, or that of one part number."""
    events = Events(tally, timeline, study.similitude.cluster or PHYSICAL_PART)
    cracks = events.pooled(crack_like=True)
    several = (tally.groups["part_number"]["inspections"] > 0).sum() > 1
    names = events.testable_parts() if several else []
    by_part = _part_verdicts(timeline, events, names[:_MOST_PARTS_TESTED])
    verdict = pooled = _verdict(timeline, cracks, _POOLED_SHARE if several else 1.0)
    worst = min(by_part, key=lambda each: each.p_value, default=None)
    if worst and worst.status == "unstable" and pooled.status != "unstable":
        verdict = Verdict("unstable", worst.p_value, worst.window, None)
    elif worst and pooled.p_value:
        verdict = replace(pooled, p_value=min(pooled.p_value, worst.p_value))
    initial = pooled
    if several or any(each.crack_like != each.initial_rejections for each in timeline.bins):
        initial = _verdict(timeline, events.pooled(crack_like=False))
    singly = None
    if cracks.events.sum() < timeline.crack_like.sum():
        singly = _verdict(timeline, replace(cracks, events=timeline.crack_like)).status
    return ProcessControl(
        **vars(verdict),
        initial=initial,
        baseline=_baseline(tally, timeline, study.baseline) if study.baseline else None,
        undated=timeline.undated,
        moved=timeline.moved,
        sequential=_sequential(cracks),
        events=int(cracks.events.sum()),
        pooled_status=pooled.status,
        status_counted_singly=singly,
        by_part=by_part,
        untested_parts=len(names[_MOST_PARTS_TESTED:]),
    )


def _binned(timeline: Timeline, series: Series) -> tuple[Ints, Ints]:
    """Each rejection was an inspection, even if its form was dropped."""
    places = timeline.bin_places(series.days)
    n, x = (
        np.bincount(places, counts, len(timeline.bins)).astype(np.int64)
        for counts in (series.inspections, series.events)
    )
    return np.maximum(n, x), x


def _verdict(timeline: Timeline, series: Series, share: float = 1.0) -> Verdict:
    """A test with a `share` of the false alarms has its p-value divided by that share."""
    n, x = _binned(timeline, series)
    found = verdict_on(n, x, scan_for_change(n, x), share * SIGNIFICANCE)
    p_value = found.p_value and min(1.0, found.p_value / share)
    window = _dated(timeline, found.window) if found.window else None
    return Verdict(found.status, p_value, window, found.detectable_rise)


def _part_verdicts(
    timeline: Timeline, events: Events, names: list[str | None]
) -> tuple[PartVerdict, ...]:
    counts = {name: _binned(timeline, events.of_part(name)) for name in names}
    testable = [name for name, (n, x) in counts.items() if x.sum() > 1 and (n > 0).sum() > 1]
    verdicts = []
    for name in sorted(testable, key=lambda name: (name is None, name)):
        (n, x), share = counts[name], (1 - _POOLED_SHARE) / len(testable)
        found = scan_for_change(n, x, share * SIGNIFICANCE)
        assert found
        p_value = min(1.0, found[0] / share)
        window = _dated(timeline, found[1]) if p_value <= SIGNIFICANCE else None
        status: Literal["stable", "unstable"] = "unstable" if window else "stable"
        verdicts.append(PartVerdict(name, int(x.sum()), status, p_value, window))
    return tuple(verdicts)


def _dated(timeline: Timeline, at: Window) -> SuspectWindow:
    first, last = timeline.bins[at.start].first_day, timeline.bins[at.stop - 1].last_day
    return SuspectWindow(first, last, at.inspections, at.rejections, at.expected)


def _sequential(series: Series) -> Sequential:
    count = int(series.events.sum())
    if count < 2:
        reason = "The test needs at least two separate crack-like rejections that have dates."
        return Sequential(None, False, None, ALARM_AT, None, count, reason)
    evidence = e_values(positions(series.inspections, series.events))
    alarms = np.repeat(series.days, series.events)[evidence >= ALARM_AT]
    day = date.fromordinal(int(alarms[0])) if len(alarms) else None
    latest, peak = float(evidence[-1]), float(evidence.max())
    return Sequential(latest, day is not None, day, ALARM_AT, peak, count)


def _baseline(tally: Tally, timeline: Timeline, baseline: Baseline) -> BaselineCheck:
    x, n = timeline.counts_until(baseline.end)
    # A rejection with no date may be a new one.
    later_x, later_n = tally.counts.crack_like - x, int(timeline.inspections.sum()) - n
    if baseline.inspections is not None and baseline.crack_like is not None:
        x, n = baseline.crack_like, baseline.inspections
    status: Literal["above_baseline", "no_rise_found", "insufficient_data"] = "insufficient_data"
    p_value = None
    if n and (later_n or later_x):
        p_value = rise_p_value(x, max(n, x), later_x, max(later_n, later_x))
        status = "above_baseline" if p_value <= SIGNIFICANCE else "no_rise_found"
    return BaselineCheck(status, p_value, baseline.end, n, x, later_n, later_x)


def baseline_warnings(timeline: Timeline, study: Study) -> Iterator[Finding]:
    """A warning if the records no longer give the counts at which the baseline was frozen."""
    if (frozen := study.baseline) and frozen.inspections:
        x, n = timeline.counts_until(frozen.end)
        if n and (x, n) != (frozen.crack_like, frozen.inspections):
            place = Place(key=("baseline",))
            yield Finding.warning("assessment.baseline_moved", place, frozen=dict(frozen), x=x, n=n)
