"""Charts of POD curves and of the inspectors' sizes."""

from collections import Counter
from collections.abc import Iterator

import altair as alt

from ...risk.pod import PodResult
from ...risk.pod.results import Inspector
from ..svg_charts import BLUE, GREY, INK, VERMILION
from .chart_layers import DASHED, NAME_TIP, SIZE_TIP, Row, layered, panels, part, pod_y, size_x


def curves_with_data(result: PodResult) -> alt.TopLevelMixin:
    """Each inspector's curve, its bound, and the calls."""
    x, y = size_x(result.units, result.options["log_size"]), pod_y()
    calls = [SIZE_TIP, alt.Tooltip("call:N", title="Call"), alt.Tooltip("count:Q", title="Count")]
    layers = [
        part("call").mark_circle(color=GREY, opacity=0.45, size=30).encode(x, y, tooltip=calls),
        part("curve").mark_line(color=BLUE).encode(x, y),
        part("bound").mark_line(color=VERMILION, strokeDash=DASHED, strokeWidth=1.5).encode(x, y),
        part("a90/95")
        .mark_point(color=VERMILION, filled=True, size=70, opacity=1, shape="diamond")
        .encode(x, y, tooltip=[NAME_TIP, alt.Tooltip("size:Q", title="a90/95", format=".4~g")]),
    ]
    rows = [
        {"name": each.name, **row}
        for each in result.inspectors
        for row in (*_curve_rows(each), *_call_rows(each, result.options.get("threshold", 1)))
    ]
    return panels(layers, rows, [each.name for each in result.inspectors])


def inspector_sizes(result: PodResult) -> alt.TopLevelMixin:
    """Each inspector's a90 and a90/95, against the Standard NDE flaw size."""
    x = size_x(result.units, False)
    y = alt.Y("name:N", title="Inspector", sort=None, axis=alt.Axis(grid=True))
    tips = [NAME_TIP, alt.Tooltip("part:N", title="Mark"), SIZE_TIP]
    layers = [
        part("a90").mark_rule(color=BLUE).encode(x, y, x2="bound:Q"),
        part("a90").mark_circle(color=BLUE, size=55, opacity=1).encode(x, y, tooltip=tips),
        part("a90/95")
        .mark_point(color=VERMILION, filled=True, size=90, opacity=1, shape="diamond")
        .encode(x, y, tooltip=tips),
        part("standard").mark_rule(color=INK, strokeDash=DASHED, strokeWidth=1.5).encode(x),
        part("standard")
        .mark_text(text="Standard NDE flaw size", baseline="bottom", dy=-3, color=INK)
        .encode(x, y=alt.value(0)),
    ]
    rows: list[Row] = [{"part": "standard", "size": result.standard_flaw_size}]
    for each in result.inspectors:
        bound = each.a90_95 or each.a90
        rows.append({"part": "a90", "name": each.name, "size": each.a90, "bound": bound})
        rows.append({"part": "a90/95", "name": each.name, "size": each.a90_95})
    drawn = [row for row in rows if row["size"] is not None]
    return layered(layers, drawn, height=22 * len(result.inspectors))


def _curve_rows(inspector: Inspector) -> Iterator[Row]:
    if not inspector.points:
        return
    low, high = inspector.points[0][0], inspector.points[-1][0]
    marks = {
        "curve": inspector.points,
        "bound": inspector.bound_points,
        "a90/95": [(inspector.a90_95, 0.9)] if inspector.a90_95 else [],
    }
    for name, points in marks.items():
        yield from ({"part": name, "size": x, "pod": pod} for x, pod in points if low <= x <= high)


def _call_rows(inspector: Inspector, threshold: float) -> Iterator[Row]:
    hits = [reading >= threshold for reading in inspector.readings]
    for (size, hit), count in Counter(zip(inspector.sizes, hits, strict=True)).items():
        call = "hit" if hit else "miss"
        yield {"part": "call", "size": size, "pod": int(hit), "call": call, "count": count}
