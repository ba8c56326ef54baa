"""Builds a study report's charts: time history, control charts, parts and flaw exceedance."""

import math
import re
from dataclasses import asdict
from datetime import date
from typing import Any

import altair as alt
from markupsafe import Markup

from ...risk import Bound
from ...risk.assessment.crack_growth_result import CrackGrowth
from ...risk.assessment.result import Bin, Comparison, ControlChart, DescopeResult, Verdict
from ...schemas.wording import nines, percent, percent_up, shortened, whole
from ..svg_charts import (
    BLUE,
    FULL_WIDTH,
    GREEN,
    GREY,
    INK,
    ORANGE,
    SKY,
    TIP,
    VERMILION,
    inline_data,
)

_Rows = list[dict[str, Any]]
_DAY_MS = 86_400_000
_EPOCH = date(1970, 1, 1)
# Only a bar of the time history has a tooltip that starts with two dates.
_BAR = re.compile(r"<path[^<>]*><title>([\d-]{10})\D+([\d-]{10})[^<>]*</title></path>")
# The same room for every y axis, so that charts line up down the page.
_GUTTER: dict[str, Any] = {"minExtent": 52, "maxExtent": 52, "tickCount": 3}
# For a channel given as plain text, Altair hashes its whole schema to find the class.
_TO, _LOW = alt.X2("to:T"), alt.Y2("low:Q")


def history_chart(result: DescopeResult) -> alt.VConcatChart:
    """Inspections, initial rejections and crack-like rejections by bin: the paper's figure 8."""
    time_axis, control = _TimeAxis(result), result.process_control
    panels = []
    for kind, title, colour, verdict in (
        ("inspections", "Inspections", BLUE, control),
        ("initial_rejections", "Initial rejections", GREY, control.initial),
        ("crack_like", "Crack-like rejections", VERMILION, control),
    ):
        rows = [
            {**_span(b), "y": count, "tip": f"{b.first_day} to {b.last_day}; {title}: {count:,}"}
            for b in time_axis.bins.values()
            if (count := getattr(b, kind))
        ]
        top = max((row["y"] for row in rows), default=1)
        axis = alt.Axis(format=",d", **{**_GUTTER, "tickCount": min(3, top)})
        y = alt.Y("y:Q", title=None, axis=axis, scale=alt.Scale(domain=[0, top], nice=True))
        bars = alt.Chart(inline_data(rows)).mark_rect(color=colour, stroke="white", strokeWidth=0.3)
        bars = bars.encode(x=time_axis.x(), x2=_TO, y=y, y2=alt.Y2Datum(0), tooltip=TIP)
        layers = [*time_axis.backdrop(verdict), bars]
        if kind == "crack_like" and 4 * len(rows) < len(time_axis.bins):
            # A lone bar among hundreds of bins is too thin to see on a phone.
            tops = ({"from": (row["from"] + row["to"]) / 2, "y": row["y"]} for row in rows)
            dots = alt.Chart(inline_data(tops)).mark_circle(color=colour, size=60, opacity=1)
            layers.append(dots.encode(x=time_axis.x(), y=y))
        panels.append(_panel(layers, title, 60))
    return alt.vconcat(*panels, spacing=22)


def control_charts(result: DescopeResult) -> dict[str, alt.TopLevelMixin]:
    """The control chart that best suits the counts as one figure, and any others as a second."""
    time_axis, charts, control = _TimeAxis(result), result.history.charts, result.process_control
    panels = {
        name: _panel(
            [*time_axis.backdrop(verdict), *_rate_layers(charts[name], time_axis)], title, 105
        )
        for name, title, verdict in (
            ("p", "Crack-like rejections: p chart, exact binomial limits", control),
            ("p_initial", "Initial rejections: p chart, exact binomial limits", control.initial),
            ("laney", "Initial rejections: Laney p′ chart", control.initial),
        )
        if name in charts
    }
    if "g" in charts:
        panels |= {"g": _gaps(charts["g"]), "cusum": _cusum(charts["cusum"])}
    lead = panels.pop(result.history.lead_chart)
    others = {"other_charts": alt.vconcat(*panels.values(), spacing=14)} if panels else {}
    return {"lead_chart": lead, **others}


def linked_to_records(history: Markup) -> Markup:
    """Make each bar of the time history's SVG a link to the records of its days."""
    # Hundreds of tab stops would trap keyboard users, who can reach these records by the search.
    link = r'<a href="#records" tabindex="-1" data-from="\1" data-to="\2">\g<0></a>'
    return Markup(_BAR.sub(link, str(history)))


def group_chart(comparison: Comparison, pooled: Bound) -> alt.HConcatChart:
    """Each group's inspections, crack-like rejections and nines: the paper's figure 9."""
    rows = [
        {
            "name": (name := shortened(group.value or "(blank)", 200)),
            "inspections": group.inspections,
            "crack_like": group.crack_like,
            "nines": group.nines,
            "tip": f"{name}; {group.crack_like:,} in {group.inspections:,}; "
            f"Bound: {percent_up(group.upper_bound)}; Nines: {nines(group.nines)}",
        }
        for group in comparison.groups
    ]
    panels: list[alt.LayerChart] = []
    for field, title, colour in (
        ("inspections", "Inspections", BLUE),
        ("crack_like", "Crack-like rejections", VERMILION),
        ("nines", "Nines of reliability (dashed: pooled)", GREEN),
    ):
        names = None if panels else alt.Axis(labelLimit=130, ticks=False, labelPadding=6)
        axis = alt.Axis(tickCount=3 if field != "nines" else 4, tickMinStep=1, format=",d")
        x = alt.X(field, type="quantitative", title=title, axis=axis, stack=None)
        bars = alt.Chart(inline_data(rows)).mark_bar(color=colour)
        y = alt.Y("name:N", title=None, axis=names)
        layers = [bars.encode(x, y, tooltip=TIP)]
        if field == "nines":
            rule = alt.Chart(inline_data([{"nines": pooled.nines}]))
            layers.append(rule.mark_rule(color=INK, strokeDash=[4, 3]).encode(x))
        step = 26 if len(rows) < 8 else 16
        panels.append(alt.LayerChart(layer=layers, width=235, height=step * len(rows)))
    return alt.hconcat(*panels, spacing=24)


def exceedance_chart(growth: CrackGrowth) -> alt.TopLevelMixin:
    """The flaw exceedance curve, as found and as scaled by 1/POD, on log-log axes."""
    x = alt.X(
        "size:Q",
        title=f"Flaw size ({growth.size_unit})",
        scale=alt.Scale(type="log", nice=False, padding=12),
    )

    def y(field: str) -> alt.Y:
        title = "Flaws per feature, of this size or more"
        axis = alt.Axis(format=".0e", tickCount=5)
        return alt.Y(f"{field}:Q", title=title, scale=alt.Scale(type="log"), axis=axis)

    curve = alt.Chart(inline_data(map(asdict, growth.exceedance))).encode(x=x)
    tooltip = [
        alt.Tooltip("size:Q", title="Size", format=".3~g"),
        alt.Tooltip("found:Q", title="As found", format=".2e"),
        alt.Tooltip("median:Q", title="Scaled by 1/POD", format=".2e"),
    ]
    sizes = {"detectable": growth.detectable_size, "critical": growth.critical_initial_size}
    shown = [{"size": size, "name": name} for name, size in sizes.items() if 0 < size < math.inf]
    marks = alt.Chart(inline_data(shown))
    label_height = alt.value(alt.expr("datum.name == 'critical' ? 24 : 8"))
    return alt.layer(
        curve.mark_area(color=SKY, opacity=0.3).encode(y=y("low"), y2=alt.Y2("high:Q")),
        curve.mark_line(color=BLUE).encode(y=y("median")),
        curve.transform_filter("datum.found > 0")
        .mark_point(color=ORANGE, filled=True, opacity=1)
        .encode(y=y("found"), tooltip=tooltip),
        marks.mark_rule(color=INK, strokeDash=[4, 3]).encode(x=x),
        marks.mark_text(color=INK, align="left", dx=4).encode(
            x=x, y=label_height, text=alt.Text("name:N")
        ),
    )


def _ms(day: date, later: float = 0) -> float:
    return ((day - _EPOCH).days + later) * _DAY_MS


class _TimeAxis:
    """The time axis that the panels share. It leaves out the bins of stray dates."""

    def __init__(self, result: DescopeResult) -> None:
        self.bins = {
            place: each for place, each in enumerate(result.history.bins) if not each.stray
        }
        shown = list(self.bins.values())
        self._span = [_ms(shown[0].first_day), _ms(shown[-1].last_day, 1)]
        self._baseline = result.process_control.baseline

    def x(self, field: str = "from") -> alt.X:
        long = self._span[1] - self._span[0] > 240 * _DAY_MS
        axis = alt.Axis(format="%b %Y" if long else "%Y-%m-%d", grid=False, tickCount=7)
        scale = alt.Scale(type="utc", domain=self._span, clamp=True)
        return alt.X(field, type="temporal", title=None, scale=scale, axis=axis)

    def backdrop(self, verdict: Verdict | None) -> list[alt.Chart]:
        """The suspect window as a band, and the end of the baseline as a rule."""
        layers = []
        if window := verdict and verdict.window:
            tip = f"Suspect window; {window.first_day} to {window.last_day}"
            row = {"from": _ms(window.first_day), "to": _ms(window.last_day, 1), "tip": tip}
            band = alt.Chart(inline_data([row])).mark_rect(color=ORANGE, opacity=0.25)
            layers.append(band.encode(x=self.x(), x2=_TO, tooltip=TIP))
        if self._baseline:
            row = {"from": _ms(self._baseline.end, 1), "tip": f"Baseline ends {self._baseline.end}"}
            rule = alt.Chart(inline_data([row])).mark_rule(color=INK, strokeDash=[2, 3])
            layers.append(rule.encode(x=self.x(), tooltip=TIP))
        return layers


def _span(each: Bin) -> dict[str, Any]:
    return {"from": _ms(each.first_day), "to": _ms(each.last_day, 1)}


def _panel(layers: list[alt.Chart], title: str, height: int) -> alt.LayerChart:
    heading = alt.TitleParams(title, offset=10)
    return alt.LayerChart(layer=layers, title=heading, width=FULL_WIDTH, height=height)


def _rate_layers(chart: ControlChart, time_axis: _TimeAxis) -> list[alt.Chart]:
    rows: _Rows = []
    for place, value, low, high in zip(
        chart.at, chart.values, chart.lower, chart.upper, strict=True
    ):
        if each := time_axis.bins.get(place):
            tip = f"{each.first_day} to {each.last_day}; Rate: {percent(value)}; "
            tip += f"Limits: {percent(low)} to {percent(high)}"
            span = _span(each)
            rows.append({**span, "x": (span["from"] + span["to"]) / 2, "y": value, "tip": tip})
            rows[-1].update(low=low, high=high)
    # A bin of a few inspections has a limit far above the rest, which would flatten the chart.
    typical = sorted(row["high"] for row in rows)[len(rows) // 2]
    highest = min(max(row["high"] for row in rows), 2 * typical)
    top = min(1.0, 1.08 * max(highest, chart.centre, *(row["y"] for row in rows))) or 0.01
    scale, axis = alt.Scale(domain=[0, top], clamp=True), alt.Axis(format="~%", **_GUTTER)
    y = alt.Y("y:Q", title=None, scale=scale, axis=axis)
    band = alt.Chart(inline_data({**row, "y": row["high"]} for row in rows))
    band = band.mark_rect(color=SKY, opacity=0.22).encode(time_axis.x(), y, x2=_TO, y2=_LOW)
    return [band, _rule(chart.centre, y, GREY), _points(rows, time_axis.x("x"), y)]


def _rule(level: float, y: alt.Y, colour: str, dash: tuple[int, ...] = ()) -> alt.Chart:
    data = alt.Chart(inline_data([{"y": level}]))
    rule: alt.Chart = data.mark_rule(color=colour, strokeDash=list(dash)).encode(y=y)
    return rule


def _points(rows: _Rows, x: alt.X, y: alt.Y) -> alt.Chart:
    """Draw the points. Those outside the limits differ in shape and size as well as colour."""
    for row in rows:
        row["signal"] = not row["low"] <= row["y"] <= row["high"]
        row["tip"] += "; Outside the limits" * row["signal"]
    data = alt.Chart(inline_data(rows)).encode(x=x, y=y, tooltip=TIP)
    points: alt.Chart = data.mark_point(
        filled=True,
        opacity=1,
        color=alt.ExprRef(f"datum.signal ? '{VERMILION}' : '{BLUE}'"),
        shape=alt.ExprRef("datum.signal ? 'diamond' : 'circle'"),
        size=alt.ExprRef("datum.signal ? 80 : datum.y ? 30 : 10"),
    )
    return points


def _gaps(chart: ControlChart) -> alt.LayerChart:
    low, high = chart.lower[0], chart.upper[0]
    rows = [
        {"x": at, "y": gap, "low": low, "high": high}
        | {"tip": f"Rejection {at:,}; Inspections since the one before: {whole(gap)}"}
        for at, gap in zip(chart.at, chart.values, strict=True)
    ]
    scale = alt.Scale(domain=[chart.at[0] - 0.5, chart.at[-1] + 0.5], nice=False)
    axis = alt.Axis(format=",d", grid=False, tickCount=min(len(rows), 10), tickMinStep=1)
    x = alt.X("x:Q", title="Crack-like rejection, in order", scale=scale, axis=axis)
    y_axis = alt.Axis(format=",d", values=[10**k for k in range(12)], **_GUTTER)
    y = alt.Y("y:Q", title=None, scale=alt.Scale(type="log"), axis=y_axis)
    band = alt.Chart(inline_data([{"y": high, "low": low}])).mark_rect(color=SKY, opacity=0.22)
    layers = [band.encode(y=y, y2=_LOW), _rule(chart.centre, y, GREY), _points(rows, x, y)]
    return _panel(layers, "Inspections between crack-like rejections: g chart", 105)


def _cusum(chart: ControlChart) -> alt.LayerChart:
    limit = chart.upper[0]
    rows: _Rows = [
        {"x": at, "y": value, "order": order, "low": 0, "high": limit - 1e-9}
        | {"tip": f"Inspection {at:,}; CUSUM: {value:.2f}; Limit: {limit:.2f}"}
        for order, (at, value) in enumerate(zip(chart.at, chart.values, strict=True))
    ]
    x = alt.X(
        "x:Q", title="Inspections so far", axis=alt.Axis(format=",d", grid=False, tickCount=7)
    )
    y = alt.Y("y:Q", title="excess rejections", axis=alt.Axis(**_GUTTER))
    line = (
        alt.Chart(inline_data(rows))
        .mark_line(strokeWidth=1.5)
        .encode(x, y, order=alt.Order("order:Q"))
    )
    rises = [row for row, before in zip(rows[1:], rows, strict=False) if row["y"] > before["y"]]
    layers = [_rule(limit, y, VERMILION, (6, 3)), line, _points(rises, x, y)]
    return _panel(layers, "Crack-like rejections: Bernoulli CUSUM", 105)
