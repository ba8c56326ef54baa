"""The time history of a study, and the points and limits of its control charts."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.study.study_file import Study
from .. import control_charts as charts
from ..arrays import Ints
from ..bounds import upper_bound
from .result import BaselineCheck, Bin, ControlChart, History
from .timeline import Timeline

_MOST_POINTS = 120


def time_history(timeline: Timeline, study: Study, baseline: BaselineCheck | None) -> History:
    """The bins, and each chart that the rate allows. A baseline sets the crack-like centre."""
    n, x = _series(timeline.bins, "crack_like")
    all_n, initial = _series(timeline.bins, "initial_rejections")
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
    return History(timeline.bin_days, timeline.bins, drawn, dispersion, run_length, lead)


def _lead_chart(cracks: Ints, drawn: dict[str, ControlChart]) -> str:
    """Where most bins are empty, the gaps between rejections say more than the bins' rates."""
    if cracks.sum() < 2 and "p_initial" in drawn:
        return "p_initial"
    return "g" if "g" in drawn and 2 <= cracks.sum() < len(cracks) else "p"


def _series(bins: tuple[Bin, ...], kind: str) -> tuple[Ints, Ints]:
    """Each rejection was an inspection, even if its form was dropped."""
    x = np.array([getattr(each, kind) for each in bins])
    return np.maximum([each.inspections for each in bins], x), x


def _p_chart(n: Ints, x: Ints, rate: float) -> ControlChart:
    fewest, most = charts.exact_limits(n, rate)
    return _chart(rate, np.arange(len(n)), x / n, fewest / n, most / n)


def _g_chart(at: Ints, rate: float) -> ControlChart:
    """The latest gaps; `signals` counts all."""
    low, median, high = charts.gap_limits(rate)
    gaps = np.maximum(np.diff(at, prepend=0), 1)
    return _chart(median, np.arange(len(at)) + 1, gaps, low, high, slice(-_MOST_POINTS, None))


def _cusum_chart(at: Ints, inspections: int, rate: float, run_length: int) -> ControlChart:
    """The corners of the path; with many rejections, the highest peak of each stretch."""
    spacing, limit = charts.cusum_spacing(rate), charts.cusum_limit(rate, run_length)
    peaks = charts.cusum_peaks(at, spacing)
    if len(at) > _MOST_POINTS:
        stretches = np.array_split(np.arange(len(at)), _MOST_POINTS)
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
) -> ControlChart:
    y, low, high = (each.astype(float) for each in np.broadcast_arrays(values, lower, upper))
    signals = int(((y < low) | (y > high)).sum())
    places, *columns = (tuple(column[shown].tolist()) for column in (at, y, low, high))
    return ControlChart(centre, places, columns[0], columns[1], columns[2], signals)
