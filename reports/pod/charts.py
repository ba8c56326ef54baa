"""Builds the charts of the probability of detection (POD) reports.

A chart has one list of rows, each with a `role` that says which layer draws it, so that it can be
split into a panel for each inspector. Users' text is only ever a value in those rows, or a title.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import altair as alt
import numpy as np

from ...risk.pod import DemonstrationResult, DesignResult, PodResult
from ...risk.pod.curve_study.results import Inspector
from ..svg_charts import BLUE, FULL_WIDTH, GREY, INK, VERMILION, inline_data
from .text import size_title

Row = Mapping[str, Any]
RowsOf = Callable[[Inspector, PodResult], Iterable[Row]]

_HALF_WIDTH, _THIRD_WIDTH = 335, 220
_DASHED = [5, 4]
_LEVEL = {"color": INK, "strokeDash": _DASHED}
_DIAMOND = {"color": VERMILION, "filled": True, "opacity": 1, "shape": "diamond"}
_NAME_TIP = alt.Tooltip("name:N", title="Inspector")
_SIZE_TIP = alt.Tooltip("size:Q", title="Size", format=".4~g")
_BOUND_TIP = alt.Tooltip("size:Q", title="a90/95", format=".4~g")
_SIGNAL_TIP = alt.Tooltip("signal:Q", title="Signal")
_MIN_DRAWN = 1e-6
_KIND = {False: "measured", True: "censored"}


def of_curve_study(result: PodResult) -> Iterator[tuple[str, alt.TopLevelMixin]]:
    """Each chart of a hit/miss or signal study that has something to show, by its name."""
    inspectors = result.inspectors
    yield "curves", _curves(result)
    if len(inspectors) > 1 and any(each.a90 for each in inspectors):
        yield "sizes", _inspector_sizes(result)
    if result.analysis == "signal":
        yield "regressions", _regressions(result)
    if any(each.regression for each in inspectors):
        yield "residuals", _residuals(result)
    if result.analysis == "signal" and result.blanks:
        yield "noise", _noise(result)
    if any(choice.a90_95 for each in inspectors for choice in each.thresholds):
        yield "thresholds", _threshold_choices(result)


def _curves(result: PodResult) -> alt.TopLevelMixin:
    """Each inspector's POD curve, its confidence bound, and the hits and misses."""
    x, y = _size_x(result.units, result.options["log_size"]), _pod_y()
    calls = [_SIZE_TIP, alt.Tooltip("call:N", title="Call"), alt.Tooltip("count:Q", title="Count")]
    layers = [
        _role("call").mark_circle(color=GREY, opacity=0.45, size=30).encode(x, y, tooltip=calls),
        _role("curve").mark_line(color=BLUE).encode(x, y),
        _role("bound").mark_line(color=VERMILION, strokeDash=_DASHED, strokeWidth=1.5).encode(x, y),
        _role("a90/95")
        .mark_point(**_DIAMOND, size=70)
        .encode(x, y, tooltip=[_NAME_TIP, _BOUND_TIP]),
    ]
    return _panels(layers, result, _curve_rows)


def _curve_rows(inspector: Inspector, result: PodResult) -> Iterator[Row]:
    points, threshold = inspector.points, result.options.get("threshold", 1)
    bound = [(inspector.a90_95, 0.9)] if inspector.a90_95 else []
    for name, pairs in (("curve", points), ("bound", inspector.bound_points), ("a90/95", bound)):
        for size, pod in pairs:
            if points[0][0] <= size <= points[-1][0]:
                yield {"role": name, "size": size, "pod": pod}
    hits = [reading >= threshold for reading in inspector.readings]
    for (size, hit), count in Counter(zip(inspector.sizes, hits, strict=True)).items():
        call = "hit" if hit else "miss"
        yield {"role": "call", "size": size, "pod": int(hit), "call": call, "count": count}


def _inspector_sizes(result: PodResult) -> alt.TopLevelMixin:
    """Each inspector's a90 and a90/95, against the Standard NDE flaw size."""
    x = _size_x(result.units, False)
    y = alt.Y("name:N", title="Inspector", sort=None, axis=alt.Axis(grid=True))
    tips = [_NAME_TIP, alt.Tooltip("role:N", title="Mark"), _SIZE_TIP]
    layers = [
        _role("a90").mark_rule(color=BLUE).encode(x, y, x2=alt.X2("bound:Q")),
        _role("a90").mark_circle(color=BLUE, size=55, opacity=1).encode(x, y, tooltip=tips),
        _role("a90/95").mark_point(**_DIAMOND, size=90).encode(x, y, tooltip=tips),
        _role("standard").mark_rule(**_LEVEL, strokeWidth=1.5).encode(x),
        _role("standard")
        .mark_text(text="Standard NDE flaw size", baseline="bottom", dy=-3, color=INK)
        .encode(x, y=alt.value(0)),
    ]
    rows: list[Row] = [{"role": "standard", "size": result.standard_flaw_size}]
    for each in result.inspectors:
        bound = each.a90_95 or each.a90
        rows.append({"role": "a90", "name": each.name, "size": each.a90, "bound": bound})
        rows.append({"role": "a90/95", "name": each.name, "size": each.a90_95})
    drawn = [row for row in rows if row["size"] is not None]
    return _layered(layers, drawn, height=22 * len(result.inspectors))


def _regressions(result: PodResult) -> alt.TopLevelMixin:
    x = _size_x(result.units, result.options["log_size"])
    y = alt.Y("signal:Q", title="Signal", scale=_scale(result.options["log_signal"]))
    layers = [
        _role("threshold").mark_rule(**_LEVEL).encode(y=y),
        *_readings(x, y, [_SIZE_TIP, _SIGNAL_TIP]),
        _role("line").mark_line(color=BLUE).encode(x, y),
    ]
    return _panels(layers, result, _signal_rows)


def _signal_rows(inspector: Inspector, result: PodResult) -> Iterator[Row]:
    yield {"role": "threshold", "signal": result.options["threshold"]}
    left, right = result.options["left"], result.options["right"]
    for size, reading in zip(inspector.sizes, inspector.readings, strict=True):
        signal = float(np.clip(reading, left, right))
        yield {"role": _KIND[signal in (left, right)], "size": size, "signal": signal}
    for size, signal in inspector.regression.line if inspector.regression else ():
        yield {"role": "line", "size": size, "signal": signal}


def _residuals(result: PodResult) -> alt.TopLevelMixin:
    """The regression residuals, plotted against size and against normal scores."""
    rows: list[Row] = [{"role": "ideal", "score": z, "residual": z} for z in (-3, 3)]
    for each in result.inspectors:
        if each.regression:
            found = each.regression.diagnostics
            columns = (each.sizes, found.residuals, found.normal_scores, found.censored)
            rows += [
                {"role": _KIND[cut], "name": each.name, "size": x, "residual": z, "score": score}
                for x, z, score, cut in zip(*columns, strict=True)
            ]
    y = alt.Y("residual:Q", title="Standardized residual")
    score = alt.X("score:Q", title="Normal score")
    tips = [_NAME_TIP, _SIZE_TIP, alt.Tooltip("residual:Q", title="Residual", format=".2f")]
    by_size = _readings(_size_x(result.units, result.options["log_size"]), y, tips)
    by_score = [*_readings(score, y, tips), _role("ideal").mark_line(color=BLUE).encode(score, y)]
    return alt.hconcat(*(_layered(each, rows, _HALF_WIDTH, 220) for each in (by_size, by_score)))


def _noise(result: PodResult) -> alt.TopLevelMixin:
    x, y = alt.X("signal:Q", title="Signal"), alt.Y("name:N", title="Inspector", sort=None)
    tips = [_NAME_TIP, _SIGNAL_TIP]
    layers = [
        _role("noise").mark_circle(color=GREY, opacity=0.45).encode(x, y, tooltip=tips),
        _role("1/50").mark_tick(color=VERMILION, thickness=3, opacity=1).encode(x, y, tooltip=tips),
        _role("threshold").mark_rule(**_LEVEL).encode(x),
    ]
    rows: list[Row] = [{"role": "threshold", "signal": result.options["threshold"]}]
    for each in result.inspectors:
        rows += [{"role": "noise", "name": each.name, "signal": s} for s in each.blank_readings]
        if each.false_calls and each.false_calls.signal_1_50 is not None:
            rows.append({"role": "1/50", "name": each.name, "signal": each.false_calls.signal_1_50})
    return _layered(layers, rows, height=22 * len(result.inspectors) + 10)


def _threshold_choices(result: PodResult) -> alt.TopLevelMixin:
    """a90/95 and, given noise, the false-call probability, as the threshold moves."""
    rows: list[Row] = [{"role": "threshold", "signal": result.options["threshold"]}]
    for each in result.inspectors:
        for choice in each.thresholds:
            risk = choice.false_call_probability or 0
            row = {"name": each.name, "signal": choice.threshold, "size": choice.a90_95}
            rows.append({"role": "choice", **row, "chance": risk if risk >= _MIN_DRAWN else None})
    x = alt.X("signal:Q", title="Threshold", scale=_scale(result.options["log_signal"]))
    chance = alt.Y("chance:Q", title="False-call probability", scale=alt.Scale(type="log"))
    axes = [alt.Y("size:Q", title=f"a90/95 ({result.units})" if result.units else "a90/95")]
    if any(row.get("chance") for row in rows):
        axes.append(chance.axis(format=".1~p", tickCount=6))
    tips = [
        _NAME_TIP,
        alt.Tooltip("signal:Q", title="Threshold", format=".4~r"),
        _BOUND_TIP,
        alt.Tooltip("chance:Q", title="False calls", format=".2~p"),
    ]
    charts = [
        [
            _role("choice")
            .mark_line(strokeWidth=1, opacity=0.7)
            .encode(x, y, detail=alt.Detail("name:N")),
            _role("choice").mark_circle(size=14).encode(x, y, tooltip=tips),
            _role("threshold").mark_rule(**_LEVEL).encode(x),
        ]
        for y in axes
    ]
    width = 2 * _HALF_WIDTH // len(charts)
    return alt.hconcat(*(_layered(layers, rows, width, 220) for layers in charts))


def _readings(x: alt.X, y: alt.Y, tips: list[alt.Tooltip]) -> list[alt.Chart]:
    return [
        _role("measured").mark_circle(color=GREY, opacity=0.55).encode(x, y, tooltip=tips),
        _role("censored").mark_point(color=VERMILION, shape="triangle").encode(x, y, tooltip=tips),
    ]


def histogram(result: DemonstrationResult) -> alt.TopLevelMixin:
    """The POD and its lower bound in each size interval, as in the practice's figure 4-1."""
    rows: list[Row] = [{"role": "goal", "pod": result.reliability}]
    for each in result.intervals:
        shared = {
            "interval": f"{each.lower:g} to {each.upper:g}",
            "found": f"{each.hits} of {each.trials}",
            "status": "Certified" if each.certified else "Not certified",
        }
        rows.append({"role": "found", "pod": each.pod or 0, **shared})
        rows.append({"role": "bound", "pod": each.pod_lower, **shared})
    axis = alt.Axis(labelAngle=0 if len(result.intervals) <= 8 else -40)
    x = alt.X("interval:N", title=size_title(result.units), sort=None, axis=axis)
    y = alt.Y("pod:Q", title="POD", scale=alt.Scale(domain=[0, 1]), axis=alt.Axis(format=".0%"))
    colours = alt.Scale(domain=["Certified", "Not certified"], range=["#8fc3e3", "#d1d5db"])
    colour = alt.Color("status:N", scale=colours, title=None)
    tips = [alt.Tooltip("found:N", title="Found"), alt.Tooltip("pod:Q", title="POD", format=".2%")]
    layers = [
        _role("found").mark_bar().encode(x, y, colour, tooltip=tips),
        _role("goal").mark_rule(**_LEVEL).encode(y=y),
        _role("bound").mark_point(**_DIAMOND, size=90).encode(x, y, tooltip=tips),
        _role("found")
        .mark_text(color=INK, dy=-8)
        .encode(x, y=alt.value(260), text=alt.Text("found:N")),
    ]
    return _layered(layers, rows, width=min(720, 180 * len(result.intervals)))


def planned_sizes(result: DesignResult) -> alt.TopLevelMixin:
    rows: list[Row] = [{"role": "curve", "size": x, "pod": pod} for x, pod in result.points]
    rows += [
        {"role": "flaws", "size": each.size, "pod": each.prior_pod, "flaws": each.flaws}
        for each in result.sizes
    ]
    x, y = _size_x(result.units, result.options["log_size"]), _pod_y()
    tips = [_SIZE_TIP, alt.Tooltip("flaws:Q", title="Flaws")]
    layers = [
        _role("curve").mark_line(color=GREY).encode(x, y),
        _role("flaws").mark_circle(color=BLUE, size=70, opacity=1).encode(x, y, tooltip=tips),
    ]
    return _layered(layers, rows)


def _role(name: str) -> Any:
    """A layer of the rows with this `role`."""
    return alt.Chart().transform_filter(alt.FieldEqualPredicate(field="role", equal=name))


def _scale(log: bool) -> alt.Scale:
    return alt.Scale(type="log", nice=False, padding=8) if log else alt.Scale(zero=False)


def _size_x(units: str | None, log: bool) -> alt.X:
    axis = alt.Axis(format="~g", labelOverlap="greedy", labelSeparation=6, tickCount=8)
    return alt.X("size:Q", title=size_title(units), scale=_scale(log), axis=axis)


def _pod_y() -> alt.Y:
    axis = alt.Axis(format=".0%", values=[0, 0.25, 0.5, 0.75, 0.9, 1])
    return alt.Y("pod:Q", title="POD", scale=alt.Scale(domain=[0, 1], padding=8), axis=axis)


def _layered(
    layers: Sequence[alt.Chart], rows: Iterable[Row], width: int = FULL_WIDTH, height: int = 260
) -> alt.LayerChart:
    chart = alt.LayerChart(layer=list(layers), width=width, height=height)
    # Set afterwards: Altair would copy and validate every row on each step.
    chart.data = inline_data(rows)
    return chart


def _panels(layers: Sequence[alt.Chart], result: PodResult, rows_of: RowsOf) -> alt.TopLevelMixin:
    """A panel for each inspector, two or three to a line. A lone inspector gets a wide one."""
    everyone = result.inspectors
    rows = [{"name": each.name, **row} for each in everyone for row in rows_of(each, result)]
    place = {each.name: number for number, each in enumerate(everyone)}
    if len(place) == 1:
        return _layered(layers, rows, height=300)
    header = alt.Header(title=None, labelFontSize=12, labelFontWeight="bold", labelPadding=4)
    facet = alt.Facet("name:N", header=header, sort=alt.EncodingSortField("place", op="min"))
    columns, width, height = (2, _HALF_WIDTH, 140) if len(place) <= 4 else (3, _THIRD_WIDTH, 105)
    panel = alt.LayerChart(layer=list(layers), width=width, height=height)
    data = inline_data({**row, "place": place[row["name"]]} for row in rows)
    own_axes = alt.Resolve(axis=alt.AxisResolveMap(x="independent"))
    return alt.FacetChart(data=data, facet=facet, spec=panel, columns=columns, resolve=own_axes)
