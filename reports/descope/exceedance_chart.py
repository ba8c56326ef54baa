"""The flaw exceedance curve, with the detectable and the critical size."""

import math
from dataclasses import asdict

import altair as alt

from ...risk.assessment.crack_growth_result import CrackGrowth
from ..svg_charts import BLUE, INK, ORANGE, SKY, inline_data


def exceedance_chart(growth: CrackGrowth) -> alt.TopLevelMixin:
    """As found and as scaled by 1/POD, on log-log axes."""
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
        curve.mark_area(color=SKY, opacity=0.3).encode(y=y("low"), y2="high:Q"),
        curve.mark_line(color=BLUE).encode(y=y("median")),
        curve.transform_filter("datum.found > 0")
        .mark_point(color=ORANGE, filled=True, opacity=1)
        .encode(y=y("found"), tooltip=tooltip),
        marks.mark_rule(color=INK, strokeDash=[4, 3]).encode(x=x),
        marks.mark_text(color=INK, align="left", dx=4).encode(x=x, y=label_height, text="name:N"),
    )
