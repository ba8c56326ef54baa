"""Charts of test data and single cracks, some after figures 6, 7, 9 and 13 of Shimizu et al."""

from typing import Any

import altair as alt
import numpy as np

from ...risk.fracture import DistributionFit, EifsResult, LifeResult
from ...risk.fracture.fitting.results import RateFit, SurveyResult
from ...schemas.fracture.quantities import UNITS
from ..svg_charts import BLUE, GREY, INK, ORANGE, SKY, inline_data
from .input_charts import HALF, HEIGHT, exceedance, log_axis

_MOST_POINTS, _MOST_VALUES = 1500, 500


def growth_rates(fit: RateFit) -> alt.TopLevelMixin:
    """The measured rates, the fitted line and its 95% prediction interval."""
    step = -(-len(fit.points) // _MOST_POINTS)
    points = [{"k": k, "rate": rate} for k, rate in fit.points[::step]]
    band = [{"k": k, "rate": rate, "low": low, "high": high} for k, low, rate, high in fit.band]
    rates = [*(rate for _, rate in fit.points), fit.band[0][1], fit.band[-1][3]]
    x = log_axis(alt.X, "k", f"Range of K, in {UNITS[fit.units].k}", [row["k"] for row in band])
    title = f"Growth in a cycle ({UNITS[fit.units].length})"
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


def _size(result: SurveyResult) -> str:
    return f"Flaw size ({result.size_unit})"


def growth(result: LifeResult) -> alt.TopLevelMixin | None:
    """Both tips of the deterministic crack."""
    if not result.growth:
        return None
    tips = {name: column for column, name in enumerate(result.case.size_names, 1)}
    rows = [
        {"missions": point[0], "tip": tip, "size": point[column]}
        for tip, column in tips.items()
        for point in result.growth
    ]
    scale = alt.Scale(domain=list(tips), range=[BLUE, ORANGE])
    base = alt.Chart(inline_data(rows), height=220).encode(
        x=alt.X("missions:Q", title="Missions"),
        y=alt.Y("size:Q", title=f"Crack size ({UNITS[result.case.units].length})"),
        color=alt.Color("tip:N", title=None, scale=scale),
    )
    tooltip = [alt.Tooltip("missions:Q", format=",.4~r"), alt.Tooltip("size:Q", format=".3~g")]
    return alt.layer(base.mark_line(), base.mark_circle(size=14, opacity=1).encode(tooltip=tooltip))


def fitted(fit: DistributionFit) -> alt.TopLevelMixin:
    """The data's cumulative distribution, with the fit and its 90% band."""
    count = len(fit.values)
    ranks = sorted({*range(0, count, -(-count // _MOST_VALUES)), count - 1})
    data = [{"value": fit.values[i], "share": (i + 0.5) / count} for i in ranks]
    band = [{"share": p, "low": low, "value": mid, "high": high} for p, low, mid, high in fit.band]
    wide = fit.values[0] > 0 and fit.band[0][1] > 0 and fit.band[-1][3] > 20 * fit.band[0][1]
    scale = alt.Scale(type="log" if wide else "linear", zero=False, nice=False)
    axis = alt.Axis(format=".4~g", tickCount=6)
    x = alt.X("value:Q", title="Value", scale=scale, axis=axis)
    y = alt.Y("share:Q", title="Share at or below", axis=alt.Axis(format="%"))
    curve = alt.Chart(inline_data(band)).encode(y=y)
    points = alt.Chart(inline_data(data)).mark_circle(color=INK, size=22, opacity=0.8)
    return alt.layer(
        curve.mark_area(color=SKY, opacity=0.3, orient="horizontal").encode(
            x=alt.X("low:Q", title="Value", scale=scale, axis=axis), x2="high:Q"
        ),
        curve.mark_line().encode(x=x, order="share:Q"),
        points.encode(x=x, y=y, tooltip=["value:Q", alt.Tooltip("share:Q", format=".1%")]),
    )


def back_calculated(result: EifsResult) -> alt.TopLevelMixin:
    """Each crack as it was found, joined to its initial size."""
    rows = [
        {"crack": flaw.line, "missions": missions, "size": size, "when": when}
        for flaw in result.flaws[:_MOST_VALUES]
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
        base.mark_line(color=GREY, strokeWidth=0.6, strokeDash=[3, 3]).encode(detail="crack:N"),
        base.mark_circle(size=45, opacity=1).encode(
            color=alt.Color("when:N", title=None, scale=scale),
            tooltip=["missions:Q", alt.Tooltip("size:Q", format=".3~g")],
        ),
    )
