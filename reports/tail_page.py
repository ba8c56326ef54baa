"""A tail fit's diagnostic plots, and its page."""

from typing import Any

import altair as alt
from markupsafe import Markup

from ..risk.tail_estimate import TailEstimate, TailPlots
from ..schemas.wording import percent, significant
from .page import render_page
from .svg_charts import BLUE, GREY, INK, TIP, VERMILION, inline_data, to_svg


def render_tail(estimate: TailEstimate, source: dict[str, Any]) -> str:
    """The page of `ndescope tail`; `source` names the file and column that the sizes came from."""
    figures = tail_figures(estimate)
    return render_page("descope/tail_page.html.j2", tail=estimate, source=source, figures=figures)


def tail_figures(estimate: TailEstimate) -> dict[str, Markup]:
    """The fitted tail with its Q-Q plot, and how the fit moves with the threshold."""
    plots = estimate._plots
    if plots is None:
        return {}
    unit = f" ({estimate.unit})" if estimate.unit else ""
    fit = alt.hconcat(_exceedance(plots, estimate.critical, unit), _quantiles(plots, unit))
    means = [(u, k, mean, mean - 2 * se, mean + 2 * se) for u, k, mean, se, *_ in plots.thresholds]
    shapes = [(u, k, shape, low, high) for u, k, _, _, shape, low, high in plots.thresholds]
    thresholds = alt.hconcat(
        _by_threshold(means, f"Mean excess{unit}", unit), _by_threshold(shapes, "Shape", unit)
    )
    return {"tail_fit": to_svg(fit, "tail-fit"), "tail_thresholds": to_svg(thresholds, "tail-u")}


def _panel(*layers: alt.Chart) -> alt.LayerChart:
    return alt.LayerChart(layer=list(layers), width=350, height=190)


def _size_axis(title: str) -> alt.X:
    return alt.X("x:Q", title=title, scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=6))


def _exceedance(plots: TailPlots, critical: float, unit: str) -> alt.LayerChart:
    floor = max(min(upper for _, _, upper in plots.fitted), plots.observed[0][1] / 1e5)
    floor = min(floor, plots.observed[0][1]) / 30
    axis = alt.Axis(format="~e", values=[10.0**-k for k in range(20)])
    scale = alt.Scale(type="log", domainMin=floor)
    x = _size_axis(f"Size{unit}")
    y = alt.Y("y:Q", title="Chance of a larger flaw", scale=scale, axis=axis)
    seen = [
        {"x": size, "y": share, "tip": f"Size: {size:g}; This large or more: {percent(share)}"}
        for size, share, _ in plots.observed
    ]

    def curve(column: int, dash: list[int]) -> alt.Chart:
        rows = ({"x": row[0], "y": max(row[column], floor / 1e3)} for row in plots.fitted)
        line = alt.Chart(inline_data(rows)).encode(x, y)
        drawn: alt.Chart = line.mark_line(color=INK, strokeWidth=1.4, strokeDash=dash, clip=True)
        return drawn

    limit = alt.Chart(inline_data([{"x": critical, "tip": f"Critical size: {critical:g}"}]))
    return _panel(
        alt.Chart(inline_data(seen)).mark_circle(color=BLUE, size=22).encode(x, y, tooltip=TIP),
        curve(1, [1, 0]),
        curve(2, [5, 3]),
        limit.mark_rule(color=VERMILION, strokeWidth=1.5).encode(x, tooltip=TIP),
    )


def _quantiles(plots: TailPlots, unit: str) -> alt.LayerChart:
    rows = [
        {"x": fitted, "y": size, "tip": f"Observed: {size:g}; Fitted: {significant(fitted)}"}
        for size, _, fitted in plots.observed
    ]
    ends = [{"x": row[2], "y": row[2]} for row in (plots.observed[0], plots.observed[-1])]
    x = _size_axis(f"Fitted size{unit}")
    y = alt.Y("y:Q", title=f"Observed size{unit}", scale=alt.Scale(zero=False))
    return _panel(
        alt.Chart(inline_data(ends)).mark_line(color=GREY, strokeWidth=1).encode(x, y),
        alt.Chart(inline_data(rows)).mark_circle(color=BLUE, size=22).encode(x, y, tooltip=TIP),
    )


def _by_threshold(
    points: list[tuple[float, int, float, float, float]], title: str, unit: str
) -> alt.LayerChart:
    rows = [
        {"x": u, "y": value, "low": low, "high": high}
        | {"tip": f"Threshold: {significant(u)}; Sizes above: {k:,}; {title}: {significant(value)}"}
        for u, k, value, low, high in points
    ]
    data, x = (
        alt.Chart(inline_data(rows)),
        _size_axis(f"Threshold{unit}").scale(zero=False, padding=12),
    )
    return _panel(
        data.mark_rule(color=GREY).encode(x, alt.Y("low:Q", title=title), y2="high:Q"),
        data.mark_circle(size=50, opacity=1).encode(x, alt.Y("y:Q", title=title), tooltip=TIP),
    )
