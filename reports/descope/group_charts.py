"""The breakdown by part: the paper's figure 9."""

import altair as alt

from ...risk import Bound
from ...risk.assessment.result import Comparison
from ...schemas.wording import nines, percent, shortened
from ..svg_charts import BLUE, GREEN, INK, VERMILION, inline_data


def group_chart(comparison: Comparison, pooled: Bound) -> alt.HConcatChart:
    """Inspections, crack-like rejections and nines of each group, beside the pooled nines."""
    rows = [
        {
            "name": (name := shortened(group.value or "(blank)", 200)),
            "inspections": group.inspections,
            "crack_like": group.crack_like,
            "nines": group.nines,
            "tip": f"{name}; {group.crack_like:,} in {group.inspections:,}; "
            f"Bound: {percent(group.upper_bound)}; Nines: {nines(group.nines)}",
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
        layers = [bars.encode(x, y, tooltip=[alt.Tooltip("tip:N", title="")])]
        if field == "nines":
            rule = alt.Chart(inline_data([{"nines": pooled.nines}]))
            layers.append(rule.mark_rule(color=INK, strokeDash=[4, 3]).encode(x))
        step = 26 if len(rows) < 8 else 16
        panels.append(alt.LayerChart(layer=layers, width=235, height=step * len(rows)))
    return alt.hconcat(*panels, spacing=24)
