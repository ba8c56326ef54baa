"""Builds the crack growth reports' charts of inputs, test data and single cracks.

They follow figures 6 to 19 of Shimizu et al.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import altair as alt
import numpy as np

from ...risk.fracture import DistributionFit, EifsResult, LifeResult
from ...risk.fracture.fitting.results import RateFit, SurveyResult
from ...risk.fracture.results import CaseSummary, InputCurves
from ...schemas.fracture.quantities import UNITS
from ..svg_charts import BLUE, GREY, INK, ORANGE, SKY, VERMILION, inline_data

HALF, HEIGHT = 320, 200
_DECADES_SHOWN = 10
_MAX_POINTS, _MAX_VALUES = 1500, 500


def log_axis(channel: Any, field: str, title: str, values: Iterable[float]) -> Any:
    """A log axis for `channel`, `alt.X` or `alt.Y`. A wide range has ticks only at decades."""
    shown = [value for value in values if value > 0] or [1.0]
    low, high = math.floor(math.log10(min(shown))), math.ceil(math.log10(max(shown)))
    steps = (1, 2, 5) if high - low <= 2 else (1,)
    ticks = [step * 10.0**power for power in range(low, high + 1) for step in steps]
    scale = alt.Scale(type="log", domain=[min(shown) / 1.15, max(shown) * 1.15], nice=False)
    axis = alt.Axis(values=ticks, format=".0e" if low < -3 else "~g")
    return channel(f"{field}:Q", title=title, scale=scale, axis=axis)


def line_chart(rows: list[Any], x: Any, y: Any, colour: Any, **mark: Any) -> alt.Chart:
    """A line chart, with one line per value of `colour`."""
    lines: alt.Chart = alt.Chart(inline_data(rows)).mark_line(**mark)
    return lines.encode(x=x, y=y, color=colour)


def inputs(case: CaseSummary, curves: InputCurves) -> alt.TopLevelMixin:
    """Chart the case's mission, and its flaws, POD and stress field if it has them."""
    size = f"{case.size_names[0]} ({UNITS[case.units].length})"
    panels = {"One mission": _mission(curves, UNITS[case.units].stress)}
    if curves.flaws:
        panels["Flaw sizes"] = exceedance(curves.flaws, curves.flaws_band, size)
    if curves.pod:
        panels["Probability of detection"] = _pod(curves, size)
    if curves.stress_field:
        panels["Stress over the part"] = _stress_field(curves)
    sized = [
        each.properties(width=HALF, height=HEIGHT, title=name) for name, each in panels.items()
    ]
    chart: alt.TopLevelMixin = alt.concat(*sized, columns=2).resolve_scale(color="independent")
    return chart


def _mission(curves: InputCurves, unit: str) -> Any:
    """Chart the loads at equal widths, so that one large cycle shows beside many small ones."""
    rows = []
    totals: dict[str, float] = {}
    for load, cycles, *_ in curves.mission:
        totals[load] = totals.get(load, 0.0) + cycles
    done = dict.fromkeys(totals, 0.0)
    for load, cycles, low, high in curves.mission:
        place, left = list(totals).index(load) + 0.55, done[load]
        done[load] += cycles / totals[load] if totals[load] else 1.0
        # The largest cycles are rare, and keep a width that can be seen.
        ends = {"from": place + 0.88 * left, "to": place + 0.88 * done[load] + 0.02}
        rows.append({"load": load, "cycles": cycles, "low": low, "high": high, **ends})
    numbers = list(range(1, len(totals) + 1, -(-len(totals) // 15)))
    scale = alt.Scale(domain=[0.5, len(totals) + 0.5], nice=False)
    axis = alt.Axis(values=numbers, format="d", grid=False)
    bars = alt.Chart(inline_data(rows)).mark_rect(color=BLUE, stroke=BLUE, strokeWidth=0.5)
    x = alt.X("from:Q", title="Load, in the order listed", scale=scale, axis=axis)
    y = alt.Y("low:Q", title=f"Stress ({unit})")
    tips = [alt.Tooltip(f"{key}:Q", format=".3~g") for key in ("cycles", "low", "high")]
    return bars.encode(
        x=x, x2=alt.X2("to:Q"), y=y, y2=alt.Y2("high:Q"), tooltip=[alt.Tooltip("load:N"), *tips]
    )


def exceedance(
    points: Sequence[Sequence[float]], band: Sequence[Sequence[float]], size: str
) -> Any:
    """A log-log exceedance chart. `points` are (size, before, after), `band` (size, low, high)."""
    floor = points[0][1] / 10**_DECADES_SHOWN
    inspected = any(after != before for _, before, after in points)
    names = ["Before inspection", "After inspection"][: 1 + inspected]
    rows = [
        {"size": point[0], "flaws": flaws, "when": name}
        for point in points
        for name, flaws in zip(names, point[1:], strict=False)
        if flaws > floor
    ]
    counts = [flaws for point in [*points, *band] for flaws in point[1:] if flaws > floor]
    least = min(counts, default=floor)
    shaded = [
        {"size": a, "flaws": max(low, least), "high": max(high, least)} for a, low, high in band
    ]
    x = log_axis(alt.X, "size", size, [point[0] for point in points])
    y = log_axis(alt.Y, "flaws", "Flaws in a part, of this size or more", counts)
    colour = alt.Color("when:N", title=None, scale=alt.Scale(domain=names, range=[BLUE, VERMILION]))
    lines = line_chart(rows, x, y, colour)
    if not shaded:
        return lines
    area = alt.Chart(inline_data(shaded)).mark_area(color=SKY, opacity=0.3)
    return alt.layer(area.encode(x=x, y=y, y2=alt.Y2("high:Q")), lines)


def _pod(curves: InputCurves, size: str) -> Any:
    rows = [{"size": a, "pod": y, "when": when} for when, xy in curves.pod.items() for a, y in xy]
    x = alt.X("size:Q", title=size, axis=alt.Axis(format="~g", tickCount=5))
    y = alt.Y("pod:Q", title="POD", axis=alt.Axis(format="%"), scale=alt.Scale(domain=[0, 1]))
    return line_chart(rows, x, y, alt.Color("when:N", title=None))


def _stress_field(curves: InputCurves) -> Any:
    rows = [{"station": x, "around": f"{a:g}°", "factor": y} for x, a, y in curves.stress_field]
    varies_around = len({row["around"] for row in rows}) > 1
    legend = alt.Legend(title="Angle around the part") if varies_around else None
    x, y = alt.X("station:Q", title="Station"), alt.Y("factor:Q", title="Factor on the stresses")
    return line_chart(rows, x, y, alt.Color("around:N", legend=legend))


def growth_rates(fit: RateFit) -> alt.TopLevelMixin:
    """The measured rates, the fitted line and its 95% prediction interval."""
    step = -(-len(fit.points) // _MAX_POINTS)
    points = [{"k": k, "rate": rate} for k, rate in fit.points[::step]]
    band = [{"k": k, "rate": rate, "low": low, "high": high} for k, low, rate, high in fit.band]
    rates = [*(rate for _, rate in fit.points), fit.band[0][1], fit.band[-1][3]]
    x = log_axis(alt.X, "k", f"Range of K, in {UNITS[fit.units].k}", [row["k"] for row in band])
    title = f"Growth in a cycle ({UNITS[fit.units].length})"
    y, low = (log_axis(alt.Y, field, title, rates) for field in ("rate", "low"))
    line = alt.Chart(inline_data(band), height=320).encode(x=x)
    shaded = line.mark_area(color=SKY, opacity=0.3).encode(y=low, y2=alt.Y2("high:Q"))
    measured = alt.Chart(inline_data(points)).mark_circle(color=INK, size=12, opacity=0.5)
    return alt.layer(shaded, measured.encode(x=x, y=y), line.mark_line().encode(y=y))


def finds(result: SurveyResult) -> alt.TopLevelMixin:
    """Each method's finds in bins of size: as counted, and for each part inspected."""
    edges = np.geomspace(result.sizes[0] * 0.999, result.sizes[-2] * 1.001, 21)
    rows: list[dict[str, Any]] = [
        {"method": each.name, "size": size, "finds": count, "rate": count / each.inspected}
        for each in result.methods
        for size, count in zip(
            np.sqrt(edges[1:] * edges[:-1]), np.histogram(each.sizes, edges)[0], strict=True
        )
        if count
    ]
    base = alt.Chart(inline_data(rows), width=HALF, height=HEIGHT).mark_line(point=True)
    base = base.encode(
        x=log_axis(alt.X, "size", _size(result), edges), color=alt.Color("method:N", title=None)
    )
    per_part = log_axis(alt.Y, "rate", "Finds in a part", [row["rate"] for row in rows])
    return alt.hconcat(
        base.encode(y=alt.Y("finds:Q", title="Finds")).properties(title="As counted"),
        base.encode(y=per_part).properties(title="Divided by the parts inspected"),
    )


def survey_curve(result: SurveyResult) -> alt.TopLevelMixin:
    """The flaw exceedance curve before and after the routine inspection, with its upper bound."""
    points = list(zip(result.sizes, result.before, result.after, strict=True))
    band = list(zip(result.sizes, result.before, result.upper, strict=True))
    chart: alt.TopLevelMixin = exceedance(points, band, _size(result)).properties(height=300)
    return chart


def sizing(result: SurveyResult) -> alt.TopLevelMixin | None:
    """For each pair of methods, a scatter plot of their sizes for the same flaws."""
    panels = []
    for test in result.sizing:
        sizes = [size for pair in test.pairs for size in pair]
        first, second = (f"{name} ({result.size_unit})" for name in test.methods)
        axes = {"x": log_axis(alt.X, "x", first, sizes), "y": log_axis(alt.Y, "y", second, sizes)}
        equal = alt.Chart(inline_data({"x": size, "y": size} for size in (min(sizes), max(sizes))))
        pairs = alt.Chart(inline_data({"x": x, "y": y} for x, y in test.pairs[:_MAX_POINTS]))
        layers = equal.mark_line(color=GREY, strokeDash=[4, 3]), pairs.mark_circle(color=BLUE)
        panels.append(alt.layer(*(each.encode(**axes) for each in layers), width=HALF, height=260))
    return alt.concat(*panels, columns=2) if panels else None


def _size(result: SurveyResult) -> str:
    return f"Flaw size ({result.size_unit})"


def growth(result: LifeResult) -> alt.TopLevelMixin | None:
    """The deterministic crack's size at each tip, against missions flown."""
    if not result.growth:
        return None
    tips = {name: column for column, name in enumerate(result.case.size_names, 1)}
    rows = [
        {"missions": point[0], "tip": tip, "size": point[column]}
        for tip, column in tips.items()
        for point in result.growth
    ]
    scale = alt.Scale(domain=list(tips), range=[BLUE, ORANGE])
    x = alt.X("missions:Q", title="Missions")
    y = alt.Y("size:Q", title=f"Crack size ({UNITS[result.case.units].length})")
    lines = line_chart(rows, x, y, alt.Color("tip:N", title=None, scale=scale))
    tooltip = [alt.Tooltip("missions:Q", format=",.4~r"), alt.Tooltip("size:Q", format=".3~g")]
    points = lines.mark_circle(size=14, opacity=1).encode(tooltip=tooltip)
    return alt.layer(lines, points, height=220)


def fitted(fit: DistributionFit) -> alt.TopLevelMixin:
    """The data's cumulative distribution, with the fit and its 90% band."""
    count = len(fit.values)
    ranks = sorted({*range(0, count, -(-count // _MAX_VALUES)), count - 1})
    data = [{"value": fit.values[i], "share": (i + 0.5) / count} for i in ranks]
    band = [{"share": p, "low": low, "value": mid, "high": high} for p, low, mid, high in fit.band]
    wide = fit.values[0] > 0 and fit.band[0][1] > 0 and fit.band[-1][3] > 20 * fit.band[0][1]
    scale = alt.Scale(type="log" if wide else "linear", zero=False, nice=False)
    axis = alt.Axis(format=".4~g", tickCount=6)
    x, low = (alt.X(f"{key}:Q", title="Value", scale=scale, axis=axis) for key in ("value", "low"))
    y = alt.Y("share:Q", title="Share at or below", axis=alt.Axis(format="%"))
    curve = alt.Chart(inline_data(band)).encode(y=y)
    points = alt.Chart(inline_data(data)).mark_circle(color=INK, size=22, opacity=0.8)
    return alt.layer(
        curve.mark_area(color=SKY, opacity=0.3, orient="horizontal").encode(
            x=low, x2=alt.X2("high:Q")
        ),
        curve.mark_line().encode(x=x, order=alt.Order("share:Q")),
        points.encode(
            x=x, y=y, tooltip=[alt.Tooltip("value:Q"), alt.Tooltip("share:Q", format=".1%")]
        ),
    )


def back_calculated(result: EifsResult) -> alt.TopLevelMixin:
    """Each crack as it was found, joined to its initial size."""
    rows = [
        {"crack": flaw.line, "missions": missions, "size": size, "when": when}
        for flaw in result.flaws[:_MAX_VALUES]
        for missions, size, when in (
            (0.0, flaw.initial_size, "Initial"),
            (flaw.missions, flaw.size, "Found"),
        )
    ]
    title = f"Depth ({UNITS[result.case.units].length})"
    base = alt.Chart(inline_data(rows)).encode(
        x=alt.X("missions:Q", title="Missions"),
        y=alt.Y("size:Q", title=title, scale=alt.Scale(type="log"), axis=alt.Axis(format="~g")),
    )
    scale = alt.Scale(domain=["Initial", "Found"], range=[BLUE, ORANGE])
    return alt.layer(
        base.mark_line(color=GREY, strokeWidth=0.6, strokeDash=[3, 3]).encode(
            detail=alt.Detail("crack:N")
        ),
        base.mark_circle(size=45, opacity=1).encode(
            color=alt.Color("when:N", title=None, scale=scale),
            tooltip=[alt.Tooltip("missions:Q"), alt.Tooltip("size:Q", format=".3~g")],
        ),
    )
