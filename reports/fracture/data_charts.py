"""Charts of test data and of a system, after figures 6, 7, 9 and 13 of Shimizu et al."""

from typing import Any

import altair as alt
import numpy as np

from ...risk.fracture.more_results import RateFit, SurveyResult, SystemResult
from ..svg_charts import BLUE, GREY, INK, SKY, inline_data
from .input_charts import HALF, HEIGHT, exceedance, log_axis
from .text import LENGTH, k_unit, level

_MOST_POINTS = 1500


def growth_rates(fit: RateFit) -> alt.TopLevelMixin:
    """The measured rates, the fitted line and its 95% prediction interval."""
    points = [
        {"k": k, "rate": rate} for k, rate in fit.points[:: -(-len(fit.points) // _MOST_POINTS)]
    ]
    band = [{"k": k, "rate": rate, "low": low, "high": high} for k, low, rate, high in fit.band]
    rates = [*(rate for _, rate in fit.points), fit.band[0][1], fit.band[-1][3]]
    x = log_axis(alt.X, "k", f"Range of K, in {k_unit(fit.units)}", [row["k"] for row in band])
    title = f"Growth in a cycle ({LENGTH[fit.units]})"
    y, low = (log_axis(alt.Y, field, title, rates) for field in ("rate", "low"))
    line = alt.Chart(inline_data(band), height=320).encode(x=x)
    return alt.layer(
        line.mark_area(color=SKY, opacity=0.3).encode(y=low, y2="high:Q"),
        alt.Chart(inline_data(points))
        .mark_circle(color=INK, size=12, opacity=0.5)
        .encode(x=x, y=y),
        line.mark_line().encode(y=y),
    )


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
    """Before and after the routine inspection, with the upper bound."""
    points = list(zip(result.sizes, result.before, result.after, strict=True))
    band = list(zip(result.sizes, result.before, result.upper, strict=True))
    chart: alt.TopLevelMixin = exceedance(points, band, _size(result)).properties(height=300)
    return chart


def sizing(result: SurveyResult) -> alt.TopLevelMixin | None:
    """For each pair of methods, one's sizes against the other's."""
    panels = []
    for test in result.sizing:
        sizes = [size for pair in test.pairs for size in pair]
        first, second = (f"{name} ({result.size_unit})" for name in test.methods)
        axes = {"x": log_axis(alt.X, "x", first, sizes), "y": log_axis(alt.Y, "y", second, sizes)}
        equal = alt.Chart(inline_data({"x": size, "y": size} for size in (min(sizes), max(sizes))))
        pairs = alt.Chart(inline_data({"x": x, "y": y} for x, y in test.pairs[:_MOST_POINTS]))
        layers = equal.mark_line(color=GREY, strokeDash=[4, 3]), pairs.mark_circle(color=BLUE)
        panels.append(alt.layer(*(each.encode(**axes) for each in layers), width=HALF, height=260))
    return alt.concat(*panels, columns=2) if panels else None


def system_pof(result: SystemResult) -> alt.TopLevelMixin | None:
    """The system's cumulative POF at each confidence level."""
    floor = max(curve[-1] for curve in result.pof.values()) / 1e8
    missions = np.unique(np.linspace(1, result.missions, 60).round().astype(int)).tolist()
    rows: list[dict[str, Any]] = [
        {"mission": mission, "pof": curve[mission - 1], "confidence": level(each)}
        for each, curve in result.pof.items()
        for mission in missions
        if curve[mission - 1] > floor
    ]
    chart: alt.TopLevelMixin = (
        alt.Chart(inline_data(rows))
        .mark_line(point=True)
        .encode(
            x=alt.X("mission:Q", title="Missions", axis=alt.Axis(format=",d", tickMinStep=1)),
            y=log_axis(alt.Y, "pof", "Cumulative POF", [row["pof"] for row in rows]),
            color=alt.Color("confidence:N", title="Confidence"),
        )
    )
    return chart if rows else None


def _size(result: SurveyResult) -> str:
    return f"Flaw size ({result.size_unit})"
