"""The histogram of a demonstration, and the flaw sizes of a planned study."""

import altair as alt

from ...risk.pod import DemonstrationResult, DesignResult
from ..svg_charts import BLUE, GREY, INK, VERMILION
from .chart_layers import DASHED, SIZE_TIP, Row, layered, part, pod_y, size_x
from .number_text import size_title


def histogram(result: DemonstrationResult) -> alt.TopLevelMixin:
    """The practice's figure 4-1."""
    rows: list[Row] = [{"part": "goal", "pod": result.reliability}]
    for each in result.intervals:
        shared = {
            "interval": f"{each.lower:g} to {each.upper:g}",
            "found": f"{each.hits} of {each.trials}",
            "status": "Certified" if each.certified else "Not certified",
        }
        rows.append({"part": "found", "pod": each.pod or 0, **shared})
        rows.append({"part": "bound", "pod": each.pod_lower, **shared})
    axis = alt.Axis(labelAngle=0 if len(result.intervals) <= 8 else -40)
    x = alt.X("interval:N", title=size_title(result.units), sort=None, axis=axis)
    y = alt.Y("pod:Q", title="POD", scale=alt.Scale(domain=[0, 1]), axis=alt.Axis(format=".0%"))
    colours = alt.Scale(domain=["Certified", "Not certified"], range=["#8fc3e3", "#d1d5db"])
    tips = [alt.Tooltip("found:N", title="Found"), alt.Tooltip("pod:Q", title="POD", format=".2%")]
    layers = [
        part("found")
        .mark_bar()
        .encode(x, y, alt.Color("status:N", scale=colours, title=None), tooltip=tips),
        part("goal").mark_rule(color=INK, strokeDash=DASHED).encode(y=y),
        part("bound")
        .mark_point(color=VERMILION, filled=True, size=90, opacity=1, shape="diamond")
        .encode(x, y, tooltip=tips),
        part("found").mark_text(color=INK, dy=-8).encode(x, y=alt.value(260), text="found:N"),
    ]
    return layered(layers, rows, width=min(720, 180 * len(result.intervals)))


def planned_sizes(result: DesignResult) -> alt.TopLevelMixin:
    rows: list[Row] = [{"part": "curve", "size": x, "pod": pod} for x, pod in result.points]
    rows += [
        {"part": "flaws", "size": each.size, "pod": each.prior_pod, "flaws": each.flaws}
        for each in result.sizes
    ]
    x, y = size_x(result.units, result.options["log_size"]), pod_y()
    tips = [SIZE_TIP, alt.Tooltip("flaws:Q", title="Flaws")]
    layers = [
        part("curve").mark_line(color=GREY).encode(x, y),
        part("flaws").mark_circle(color=BLUE, size=70, opacity=1).encode(x, y, tooltip=tips),
    ]
    return layered(layers, rows)
