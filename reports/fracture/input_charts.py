"""Charts of a case's own inputs, after figures 14 to 16, 18 and 19 of Shimizu et al."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import altair as alt

from ...risk.fracture.results import CaseSummary, InputCurves
from ...schemas.fracture.quantities import UNITS
from ..svg_charts import BLUE, SKY, VERMILION, inline_data

HALF, HEIGHT = 320, 200
_DECADES_SHOWN = 10


def log_axis(channel: Any, field: str, title: str, values: Iterable[float]) -> Any:
    """`channel` is `alt.X` or `alt.Y`. A wide range is marked at its decades."""
    shown = [value for value in values if value > 0] or [1.0]
    low, high = math.floor(math.log10(min(shown))), math.ceil(math.log10(max(shown)))
    steps = (1, 2, 5) if high - low <= 2 else (1,)
    ticks = [step * 10.0**power for power in range(low, high + 1) for step in steps]
    scale = alt.Scale(type="log", domain=[min(shown) / 1.15, max(shown) * 1.15], nice=False)
    axis = alt.Axis(values=ticks, format=".0e" if low < -3 else "~g")
    return channel(f"{field}:Q", title=title, scale=scale, axis=axis)


def line_chart(rows: list[Any], x: Any, y: Any, colour: Any, **mark: Any) -> alt.Chart:
    """A line of each colour."""
    lines: alt.Chart = alt.Chart(inline_data(rows)).mark_line(**mark)
    return lines.encode(x=x, y=y, color=colour)


def inputs(case: CaseSummary, curves: InputCurves) -> alt.TopLevelMixin:
    """Whichever of the mission, the flaws, the POD and the stress field the case has."""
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
    """Each load takes the same width, so that a single large cycle shows beside many small ones."""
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
    return bars.encode(x=x, x2="to:Q", y=y, y2="high:Q", tooltip=["load:N", *tips])


def exceedance(
    points: Sequence[Sequence[float]], band: Sequence[Sequence[float]], size: str
) -> Any:
    """`points` are (size, before, after) and `band` (size, low, high), on log-log axes."""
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
    return alt.layer(area.encode(x=x, y=y, y2="high:Q"), lines)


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
