"""Renders the page and diagnostic plots of `ndescope tail`, a fit to the largest flaw sizes."""

from typing import Any

import altair as alt
import numpy as np

from ..risk.arrays import Floats, Ints
from ..risk.pareto import ParetoFit, quantile, survival
from ..risk.tail_estimate import MIN_EXCEEDANCES, TailEstimate, can_fit
from ..schemas.wording import percent, significant
from .page import render_page
from .svg_charts import BLUE, GREY, INK, TIP, VERMILION, inline_data, to_svgs

_MAX_POINTS = 120


def render_tail(estimate: TailEstimate, source: dict[str, Any]) -> str:
    """The page of `ndescope tail`; `source` names the file and column that the sizes came from."""
    figures = to_svgs(tail_charts(estimate))
    return render_page("descope/tail_page.html.j2", tail=estimate, source=source, figures=figures)


def tail_charts(estimate: TailEstimate) -> dict[str, alt.HConcatChart]:
    """The fitted tail with its Q-Q plot, and how the fit moves with the threshold."""
    if (excesses := estimate._excesses) is None:
        return {}
    fit, k = ParetoFit(excesses), len(excesses)
    unit = f" ({estimate.unit})" if estimate.unit else ""
    # The sizes to draw, by their rank from the largest. Of many, the small ones are thinned out.
    ranks = np.arange(1, k + 1)
    if k > _MAX_POINTS:
        ranks = np.unique(np.geomspace(1, k, _MAX_POINTS).round().astype(int))
    sizes = estimate.threshold + excesses[k - ranks]
    fitted = estimate.threshold + quantile(ranks / (k + 1), fit.scale, fit.shape)
    chances = _exceedance(estimate, fit, sizes, ranks, unit)
    return {
        "tail_fit": alt.hconcat(chances, _quantiles(sizes, fitted, unit)),
        "tail_thresholds": _higher_thresholds(estimate, excesses, unit),
    }


def _exceedance(
    estimate: TailEstimate, fit: ParetoFit, sizes: Floats, ranks: Ints, unit: str
) -> alt.LayerChart:
    n, start, critical = estimate.inspections, estimate.threshold, estimate.critical
    grid = np.linspace(0, 1.05 * (max(sizes[0], critical) - start), 25)
    best = estimate.exceedances / n * survival(grid, fit.scale, fit.shape)
    upper = fit.upper_bounds(grid, n, fit.calibrated_z(estimate.confidence))
    floor = float(np.clip(upper.min(), 1e-5 / n, 1 / n)) / 30
    axis = alt.Axis(format="~e", values=[10.0**-k for k in range(20)])
    scale = alt.Scale(type="log", domainMin=floor)
    x = _size_axis(f"Size{unit}")
    y = alt.Y("y:Q", title="Chance of a larger flaw", scale=scale, axis=axis)
    seen = [
        {"x": size, "y": share, "tip": f"Size: {size:g}; This large or more: {percent(share)}"}
        for size, share in zip(sizes, ranks / n, strict=True)
    ]

    def curve(chances: Floats, dash: list[int]) -> alt.Chart:
        rows = ({"x": start + grid[at], "y": max(p, floor / 1e3)} for at, p in enumerate(chances))
        line = alt.Chart(inline_data(rows)).encode(x, y)
        drawn: alt.Chart = line.mark_line(color=INK, strokeWidth=1.4, strokeDash=dash, clip=True)
        return drawn

    limit = alt.Chart(inline_data([{"x": critical, "tip": f"Critical size: {critical:g}"}]))
    return _panel(
        alt.Chart(inline_data(seen)).mark_circle(color=BLUE, size=22).encode(x, y, tooltip=TIP),
        curve(best, [1, 0]),
        curve(upper, [5, 3]),
        limit.mark_rule(color=VERMILION, strokeWidth=1.5).encode(x, tooltip=TIP),
    )


def _quantiles(sizes: Floats, fitted: Floats, unit: str) -> alt.LayerChart:
    rows = [
        {"x": model, "y": size, "tip": f"Observed: {size:g}; Fitted: {significant(model)}"}
        for size, model in zip(sizes, fitted, strict=True)
    ]
    ends = [{"x": size, "y": size} for size in (fitted[0], fitted[-1])]
    x = _size_axis(f"Fitted size{unit}")
    y = alt.Y("y:Q", title=f"Observed size{unit}", scale=alt.Scale(zero=False))
    return _panel(
        alt.Chart(inline_data(ends)).mark_line(color=GREY, strokeWidth=1).encode(x, y),
        alt.Chart(inline_data(rows)).mark_circle(color=BLUE, size=22).encode(x, y, tooltip=TIP),
    )


def _higher_thresholds(estimate: TailEstimate, excesses: Floats, unit: str) -> alt.HConcatChart:
    """Refit at higher thresholds. If the Pareto model holds, the shape stays the same."""
    means, shapes = [], []
    for rise in np.unique(np.linspace(0, excesses[-MIN_EXCEEDANCES], 8)[:-1]):
        if can_fit(above := excesses[excesses > rise] - rise):
            u, k, fit = estimate.threshold + rise, len(above), ParetoFit(above)
            mean, margin = above.mean(), 2 * above.std(ddof=1) / np.sqrt(k)
            means.append((u, k, mean, mean - margin, mean + margin))
            shapes.append((u, k, fit.shape, *fit.shape_interval(estimate.confidence)))
    return alt.hconcat(
        _by_threshold(means, f"Mean excess{unit}", unit), _by_threshold(shapes, "Shape", unit)
    )


def _by_threshold(points: list[tuple[Any, ...]], title: str, unit: str) -> alt.LayerChart:
    rows = [
        {"x": u, "y": value, "low": low, "high": high}
        | {"tip": f"Threshold: {significant(u)}; Sizes above: {k:,}; {title}: {significant(value)}"}
        for u, k, value, low, high in points
    ]
    data = alt.Chart(inline_data(rows))
    x = _size_axis(f"Threshold{unit}").scale(zero=False, padding=12)
    return _panel(
        data.mark_rule(color=GREY).encode(x, alt.Y("low:Q", title=title), y2=alt.Y2("high:Q")),
        data.mark_circle(size=50, opacity=1).encode(x, alt.Y("y:Q", title=title), tooltip=TIP),
    )


def _panel(*layers: alt.Chart) -> alt.LayerChart:
    return alt.LayerChart(layer=list(layers), width=350, height=190)


def _size_axis(title: str) -> alt.X:
    return alt.X("x:Q", title=title, scale=alt.Scale(zero=False), axis=alt.Axis(tickCount=6))
