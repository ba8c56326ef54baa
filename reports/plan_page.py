"""Renders the page and charts of `ndescope plan`, which says how many inspections are needed.

The charts follow figures 5 and 7 of NASA/TM-20250004074.
"""

import math

import altair as alt
import numpy as np

from ..risk.bounds import upper_bounds
from ..risk.planning import Plan
from ..schemas.wording import nines, percent_up, whole
from .page import render_page
from .summaries import plan_sentences
from .svg_charts import BLUE, GREEN, INK, ORANGE, PURPLE, TIP, VERMILION, inline_data, to_svgs

_DASHES = ([1, 0], [7, 3], [2, 2], [7, 3, 2, 3])


def render_plan(plan: Plan) -> str:
    """The page of `ndescope plan`."""
    figures, sentences = to_svgs(plan_charts(plan)), plan_sentences(plan)
    return render_page("descope/plan_page.html.j2", plan=plan, figures=figures, sentences=sentences)


def plan_charts(plan: Plan) -> dict[str, alt.HConcatChart]:
    """The bound against the observed rate: for round sample sizes, and for this study's."""
    x, n = plan.crack_like, plan.inspections
    widest = max(0.001, 2 * plan.rate, 2 * x / max(n, 1))
    charts = {"general_sizes": _bound_curves([1_000, 5_000, 10_000, 100_000], widest, plan)}
    if n:
        charts["own_size"] = _bound_curves([n, 3 * n], max(2.5 * plan.rate, plan.upper_bound), plan)
    return charts


def _bound_curves(sizes: list[int], highest_rate: float, plan: Plan) -> alt.HConcatChart:
    """One curve for each sample size, as a bound on the left and as nines on the right."""
    rates = min(1.0, highest_rate) * np.linspace(0, 1, 25) ** 2
    curves = {whole(n): upper_bounds(rates * n, n, plan.confidence) for n in sizes}
    lowest = min(plan.upper_bound, *(bounds[0] for bounds in curves.values()))
    curves["unlimited"] = rates
    rows = [
        {"n": name, "rate": rate, "bound": bound, "nines": -math.log10(bound) if bound else None}
        for name, bounds in curves.items()
        for rate, bound in zip(rates, bounds, strict=True)
    ]
    names = list(curves)
    colours = [*(BLUE, ORANGE, GREEN, PURPLE)[: len(names) - 1], INK]
    dashes = [*_DASHES[: len(names) - 1], [1, 0]]
    legend = alt.Legend(
        title="Inspections", titleOrient="left", symbolType="stroke", symbolSize=400
    )
    colour = alt.Color("n:N", scale=alt.Scale(domain=names, range=colours), legend=legend)
    dash = alt.StrokeDash("n:N", scale=alt.Scale(domain=names, range=dashes), legend=legend)
    x = alt.X("rate:Q", title="Observed rejection rate", axis=alt.Axis(format="~%", tickCount=5))
    max_nines = math.ceil(-math.log10(lowest) + 0.2)
    panels = []
    for y in (
        alt.Y("bound:Q", title="Upper bound", axis=alt.Axis(format="~%", tickCount=5)),
        alt.Y("nines:Q", title="Nines of reliability", axis=alt.Axis(tickCount=5)).scale(
            zero=False, domainMax=max_nines
        ),
    ):
        lines = alt.Chart(inline_data(rows)).mark_line(strokeWidth=1.6, clip=True)
        layers = [lines.encode(x, y, color=colour, strokeDash=dash), *_study_marker(plan, x, y)]
        panels.append(alt.LayerChart(layer=layers, width=350, height=170))
    return alt.hconcat(*panels, spacing=24)


def _study_marker(plan: Plan, x: alt.X, y: alt.Y) -> list[alt.Chart]:
    if not plan.inspections:
        return []
    own_nines = abs(math.log10(plan.upper_bound))
    row = {
        "rate": plan.crack_like / max(plan.inspections, plan.crack_like),
        "bound": plan.upper_bound,
        "nines": own_nines,
        "tip": f"This study; {plan.crack_like:,} in {plan.inspections:,}; "
        f"Bound: {percent_up(plan.upper_bound)}; Nines: {nines(own_nines)}",
    }
    square = alt.Chart(inline_data([row])).mark_square(color=VERMILION, size=90, opacity=1)
    return [square.encode(x, y, tooltip=TIP)]
