"""Tests whether a study's rejection rate is stable over time, and computes its control charts.

The tests are a scan for a change in rate, a sequential test for nightly use, and a comparison with
the baseline.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.findings import Finding, Place
from ...schemas.study.assessment import Baseline
from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from .. import control_charts as charts
from ..arrays import Ints
from ..assumptions import SIGNIFICANCE, cluster_tail, rise_p_value
from ..bounds import upper_bound
from ..process_control import Window, scan_for_change, verdict_on
from . import result
from .groups import PHYSICAL_PART, cluster_sizes
from .timeline import Events, Series, Timeline

# With several part numbers, the pooled test gets this share of the significance level, and the
# tests of single part numbers split the rest.
_POOLED_SHARE = 0.7
_MAX_PARTS_TESTED = 50
_MAX_POINTS = 120


def process_control(tally: Tally, timeline: Timeline, study: Study) -> result.ProcessControl:
    """Test the rate's stability. It is unstable if the pooled rate or any part number's rate is."""
    events = Events(tally, timeline, study.similitude.cluster or PHYSICAL_PART)
    cracks = events.pooled(crack_like=True)
    several = (tally.groups["part_number"]["inspections"] > 0).sum() > 1
    names = events.testable_parts() if several else []
    by_part = _part_verdicts(timeline, events, names[:_MAX_PARTS_TESTED])
    verdict = pooled = _verdict(timeline, cracks, _POOLED_SHARE if several else 1.0)
    worst = min(by_part, key=lambda each: each.p_value, default=None)
    if worst and worst.status == "unstable" and pooled.status != "unstable":
        verdict = result.Verdict("unstable", worst.p_value, worst.window, None)
    elif worst and pooled.p_value:
        verdict = replace(pooled, p_value=min(pooled.p_value, worst.p_value))
    initial = pooled
    if several or any(each.crack_like != each.initial_rejections for each in timeline.bins):
        initial = _verdict(timeline, events.pooled(crack_like=False))
    singly = None
    if cracks.events.sum() < timeline.crack_like.sum():
        singly = _verdict(timeline, replace(cracks, events=timeline.crack_like)).status
    return result.ProcessControl(
        **vars(verdict),
        initial=initial,
        baseline=_baseline(tally, timeline, study, study.baseline) if study.baseline else None,
        undated=timeline.undated,
        moved=timeline.moved,
        sequential=_sequential(cracks),
        events=int(cracks.events.sum()),
        pooled_status=pooled.status,
        status_counted_singly=singly,
        by_part=by_part,
        untested_parts=len(names[_MAX_PARTS_TESTED:]),
    )


def _binned(timeline: Timeline, series: Series) -> tuple[Ints, Ints]:
    """Inspections and events per bin. A rejection on a dropped form counts as an inspection."""
    places = timeline.bin_places(series.days)
    n, x = (
        np.bincount(places, counts, len(timeline.bins)).astype(np.int64)
        for counts in (series.inspections, series.events)
    )
    return np.maximum(n, x), x


def _verdict(timeline: Timeline, series: Series, share: float = 1.0) -> result.Verdict:
    """Run the scan test at a `share` of the significance level, dividing p by that share."""
    n, x = _binned(timeline, series)
    found = verdict_on(n, x, scan_for_change(n, x), share * SIGNIFICANCE)
    p_value = found.p_value and min(1.0, found.p_value / share)
    window = _dated(timeline, found.window) if found.window else None
    return result.Verdict(found.status, p_value, window, found.detectable_rise)


def _part_verdicts(
    timeline: Timeline, events: Events, names: list[str | None]
) -> tuple[result.PartVerdict, ...]:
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
        verdicts.append(result.PartVerdict(name, int(x.sum()), status, p_value, window))
    return tuple(verdicts)


def _dated(timeline: Timeline, at: Window) -> result.SuspectWindow:
    first, last = timeline.bins[at.start].first_day, timeline.bins[at.stop - 1].last_day
    return result.SuspectWindow(first, last, at.inspections, at.rejections, at.expected)


def _sequential(series: Series) -> result.Sequential:
    count = int(series.events.sum())
    if count < 2:
        reason = "The test needs at least two separate crack-like rejections that have dates."
        return result.Sequential(None, False, None, charts.ALARM_AT, None, count, reason)
    evidence = charts.e_values(charts.positions(series.inspections, series.events))
    alarms = np.repeat(series.days, series.events)[evidence >= charts.ALARM_AT]
    day = date.fromordinal(int(alarms[0])) if len(alarms) else None
    latest, peak = float(evidence[-1]), float(evidence.max())
    return result.Sequential(latest, day is not None, day, charts.ALARM_AT, peak, count)


def _baseline(
    tally: Tally, timeline: Timeline, study: Study, baseline: Baseline
) -> result.BaselineCheck:
    x, n = timeline.counts_until(baseline.end)
    # A rejection with no date may be a new one.
    later_x, later_n = tally.counts.crack_like - x, int(timeline.inspections.sum()) - n
    if baseline.inspections is not None and baseline.crack_like is not None:
        x, n = baseline.crack_like, baseline.inspections
    status: Literal["above_baseline", "no_rise_found", "insufficient_data"] = "insufficient_data"
    p_value = None
    if n and (later_n or later_x):
        before, after = max(n, x), max(later_n, later_x)
        clusters = cluster_sizes(tally, study)
        if clusters.max(initial=0) > 1:
            # A frozen baseline may hold cracks that the records lack, which are taken singly.
            clusters = np.append(clusters, np.ones(max(0, x + later_x - clusters.sum()), int))
            p_value = cluster_tail(clusters, after / (before + after), later_x)
        else:
            p_value = rise_p_value(x, before, later_x, after)
        status = "above_baseline" if p_value <= SIGNIFICANCE else "no_rise_found"
    return result.BaselineCheck(status, p_value, baseline.end, n, x, later_n, later_x)


def baseline_warnings(timeline: Timeline, study: Study) -> Iterator[Finding]:
    """A warning if the records no longer give the counts at which the baseline was frozen."""
    if (frozen := study.baseline) and frozen.inspections:
        x, n = timeline.counts_until(frozen.end)
        if n and (x, n) != (frozen.crack_like, frozen.inspections):
            place = Place(key=("baseline",))
            yield Finding.warning("assessment.baseline_moved", place, frozen=dict(frozen), x=x, n=n)


def time_history(
    timeline: Timeline, study: Study, baseline: result.BaselineCheck | None
) -> result.History:
    """Compute the control charts that suit the rate. A baseline sets the crack-like centre line."""
    n, x = _bin_counts(timeline.bins, "crack_like")
    all_n, initial = _bin_counts(timeline.bins, "initial_rejections")
    rate, initial_rate = float(x.sum() / n.sum()), float(initial.sum() / all_n.sum())
    if baseline and baseline.inspections:
        # Limits around zero would flag any rejection, so a clean baseline gives its median rate.
        rate = min(1.0, baseline.crack_like / baseline.inspections)
        rate = rate or upper_bound(0, baseline.inspections, 0.5)
    drawn = {"p": _p_chart(n, x, rate)}
    dispersion = run_length = None
    if 0 < initial_rate < 1 and len(n) > 1:
        dispersion = charts.laney_dispersion(all_n, initial, initial_rate)
        limits = charts.sigma_limits(all_n, initial_rate, dispersion)
        drawn["p_initial"] = _p_chart(all_n, initial, initial_rate)
        drawn["laney"] = _chart(initial_rate, np.arange(len(n)), initial / all_n, *limits)
    if x.any() and rate <= charts.HIGHEST_RARE_RATE:
        at = charts.positions(timeline.inspections, timeline.crack_like)
        # By default, a stable history of this length has about a 5% chance of a signal.
        run_length = study.process_control.run_length or int(float(f"{20 * n.sum():.2g}"))
        drawn["g"] = _g_chart(at, rate)
        drawn["cusum"] = _cusum_chart(at, int(timeline.inspections.sum()), rate, run_length)
    lead = _lead_chart(x, drawn)
    return result.History(timeline.bin_days, timeline.bins, drawn, dispersion, run_length, lead)


def _lead_chart(cracks: Ints, drawn: dict[str, result.ControlChart]) -> str:
    """Choose the main chart. With mostly empty bins, the g chart says more than the p chart."""
    if cracks.sum() < 2 and "p_initial" in drawn:
        return "p_initial"
    return "g" if "g" in drawn and 2 <= cracks.sum() < len(cracks) else "p"


def _bin_counts(bins: tuple[result.Bin, ...], kind: str) -> tuple[Ints, Ints]:
    """Inspections and rejections per bin. A dropped form's rejections count as inspections."""
    x = np.array([getattr(each, kind) for each in bins])
    return np.maximum([each.inspections for each in bins], x), x


def _p_chart(n: Ints, x: Ints, rate: float) -> result.ControlChart:
    fewest, most = charts.exact_limits(n, rate)
    return _chart(rate, np.arange(len(n)), x / n, fewest / n, most / n)


def _g_chart(at: Ints, rate: float) -> result.ControlChart:
    """The g chart of the latest gaps between rejections. `signals` counts over all gaps."""
    low, median, high = charts.gap_limits(rate)
    gaps = np.maximum(np.diff(at, prepend=0), 1)
    return _chart(median, np.arange(len(at)) + 1, gaps, low, high, slice(-_MAX_POINTS, None))


def _cusum_chart(at: Ints, inspections: int, rate: float, run_length: int) -> result.ControlChart:
    """The CUSUM chart's vertices or, with many rejections, the highest peak of each stretch."""
    spacing, limit = charts.cusum_spacing(rate), charts.cusum_limit(rate, run_length)
    peaks = charts.cusum_peaks(at, spacing)
    if len(at) > _MAX_POINTS:
        stretches = np.array_split(np.arange(len(at)), _MAX_POINTS)
        path = [(at[i], peaks[i]) for i in (s[np.argmax(peaks[s])] for s in stretches)]
    else:
        path = [(0, 0.0), (at[0], 0.0)]
        for here, peak, following in zip(at, peaks, [*at[1:], inspections], strict=True):
            left = max(0.0, peak - (following - here) / spacing)
            path += [(here, peak), (min(following, here + round(peak * spacing)), left)]
            path.append((following, left))
    places, values = np.array([*dict.fromkeys(path)]).T
    # The CUSUM signals on reaching its limit, where the other charts signal beyond theirs.
    signals = int((peaks >= limit - 1e-9).sum())
    return replace(_chart(0.0, places.astype(np.int64), values, 0, limit), signals=signals)


def _chart(
    centre: float,
    at: Ints,
    values: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    shown: slice = slice(None),
) -> result.ControlChart:
    y, low, high = (each.astype(float) for each in np.broadcast_arrays(values, lower, upper))
    signals = int(((y < low) | (y > high)).sum())
    places, *columns = (tuple(column[shown].tolist()) for column in (at, y, low, high))
    return result.ControlChart(centre, places, columns[0], columns[1], columns[2], signals)
