"""Charts of the signal regression, its residuals, the noise and the choice of threshold."""

from collections.abc import Iterator

import altair as alt

from ...risk.pod import PodResult
from ...risk.pod.results import Inspector
from ..svg_charts import BLUE, GREY, INK, VERMILION
from .chart_layers import (
    DASHED,
    HALF_WIDTH,
    NAME_TIP,
    SIZE_TIP,
    Row,
    layered,
    panels,
    part,
    scale,
    size_x,
)

_SIGNAL_TIP = alt.Tooltip("signal:Q", title="Signal")
_LOWEST_CHANCE_DRAWN = 1e-6


def regressions(result: PodResult) -> alt.TopLevelMixin:
    x = size_x(result.units, result.options["log_size"])
    y = alt.Y("signal:Q", title="Signal", scale=scale(result.options["log_signal"]))
    layers = [
        part("threshold").mark_rule(color=INK, strokeDash=DASHED).encode(y=y),
        *_readings(x, y, [SIZE_TIP, _SIGNAL_TIP]),
        part("line").mark_line(color=BLUE).encode(x, y),
    ]
    rows = [
        {"name": each.name, **row} for each in result.inspectors for row in _signals(each, result)
    ]
    return panels(layers, rows, [each.name for each in result.inspectors])


def residuals(result: PodResult) -> alt.TopLevelMixin:
    """Against size, and against normal scores."""
    rows: list[Row] = [{"part": "ideal", "score": z, "residual": z} for z in (-3, 3)]
    for each in result.inspectors:
        if each.regression:
            found = each.regression.diagnostics
            columns = (each.sizes, found.residuals, found.normal_scores, found.censored)
            rows += [
                {"part": _kind(cut), "name": each.name, "size": x, "residual": z, "score": score}
                for x, z, score, cut in zip(*columns, strict=True)
            ]
    y = alt.Y("residual:Q", title="Standardized residual")
    score = alt.X("score:Q", title="Normal score")
    tips = [NAME_TIP, SIZE_TIP, alt.Tooltip("residual:Q", title="Residual", format=".2f")]
    by_size = _readings(size_x(result.units, result.options["log_size"]), y, tips)
    by_score = [*_readings(score, y, tips), part("ideal").mark_line(color=BLUE).encode(score, y)]
    return alt.hconcat(*(layered(each, rows, HALF_WIDTH, 220) for each in (by_size, by_score)))


def noise(result: PodResult) -> alt.TopLevelMixin:
    x, y = alt.X("signal:Q", title="Signal"), alt.Y("name:N", title="Inspector", sort=None)
    tips = [NAME_TIP, _SIGNAL_TIP]
    layers = [
        part("noise").mark_circle(color=GREY, opacity=0.45).encode(x, y, tooltip=tips),
        part("1/50").mark_tick(color=VERMILION, thickness=3, opacity=1).encode(x, y, tooltip=tips),
        part("threshold").mark_rule(color=INK, strokeDash=DASHED).encode(x),
    ]
    rows: list[Row] = [{"part": "threshold", "signal": result.options["threshold"]}]
    for each in result.inspectors:
        rows += [{"part": "noise", "name": each.name, "signal": s} for s in each.blank_readings]
        if each.false_calls and each.false_calls.signal_1_50 is not None:
            rows.append({"part": "1/50", "name": each.name, "signal": each.false_calls.signal_1_50})
    return layered(layers, rows, height=22 * len(result.inspectors) + 10)


def threshold_trade(result: PodResult) -> alt.TopLevelMixin:
    """a90/95 and, given noise, the false-call probability, as the threshold moves."""
    rows: list[Row] = [{"part": "threshold", "signal": result.options["threshold"]}]
    rows += [
        {
            "part": "choice",
            "name": each.name,
            "signal": choice.threshold,
            "size": choice.a90_95,
            "chance": _if_drawn(choice.false_call_probability),
        }
        for each in result.inspectors
        for choice in each.thresholds
    ]
    x = alt.X("signal:Q", title="Threshold", scale=scale(result.options["log_signal"]))
    chance = alt.Y("chance:Q", title="False-call probability", scale=alt.Scale(type="log"))
    axes = [alt.Y("size:Q", title=f"a90/95 ({result.units})" if result.units else "a90/95")]
    if any(row.get("chance") for row in rows):
        axes.append(chance.axis(format=".1~p", tickCount=6))
    tips = [
        NAME_TIP,
        alt.Tooltip("signal:Q", title="Threshold", format=".4~r"),
        alt.Tooltip("size:Q", title="a90/95", format=".4~g"),
        alt.Tooltip("chance:Q", title="False calls", format=".2~p"),
    ]
    charts = [
        [
            part("choice").mark_line(strokeWidth=1, opacity=0.7).encode(x, y, detail="name:N"),
            part("choice").mark_circle(size=14).encode(x, y, tooltip=tips),
            part("threshold").mark_rule(color=INK, strokeDash=DASHED).encode(x),
        ]
        for y in axes
    ]
    width = 2 * HALF_WIDTH // len(charts)
    return alt.hconcat(*(layered(layers, rows, width, 220) for layers in charts))


def _readings(x: alt.X, y: alt.Y, tips: list[alt.Tooltip]) -> list[alt.Chart]:
    return [
        part("measured").mark_circle(color=GREY, opacity=0.55).encode(x, y, tooltip=tips),
        part("censored").mark_point(color=VERMILION, shape="triangle").encode(x, y, tooltip=tips),
    ]


def _signals(inspector: Inspector, result: PodResult) -> Iterator[Row]:
    yield {"part": "threshold", "signal": result.options["threshold"]}
    left, right = result.options["left"], result.options["right"]
    for size, reading in zip(inspector.sizes, inspector.readings, strict=True):
        if left is not None and reading <= left:
            yield {"part": "censored", "size": size, "signal": left}
        elif right is not None and reading >= right:
            yield {"part": "censored", "size": size, "signal": right}
        else:
            yield {"part": "measured", "size": size, "signal": reading}
    for size, signal in inspector.regression.line if inspector.regression else ():
        yield {"part": "line", "size": size, "signal": signal}


def _kind(censored: bool) -> str:
    return "censored" if censored else "measured"


def _if_drawn(chance: float | None) -> float | None:
    return chance if chance and chance >= _LOWEST_CHANCE_DRAWN else None
