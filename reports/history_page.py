"""`history.html`: the bound over time, and a link to every kept run."""

from collections.abc import Sequence

import altair as alt

from ..schemas.concern_codes import MEANINGS
from ..schemas.manifest import Headline
from .page import render_page
from .svg_charts import inline_data, to_svg

_MOST_RUNS_DRAWN = 1_000


def render_history(title: str, runs: Sequence[Headline]) -> str:
    """The page for these runs, oldest first."""
    drawn = runs[-_MOST_RUNS_DRAWN:]
    chart = to_svg(_bound_over_time(drawn), "history")
    return render_page(
        "history.html.j2", title=title, runs=runs, drawn=len(drawn), chart=chart, meanings=MEANINGS
    )


def _bound_over_time(runs: Sequence[Headline]) -> alt.TopLevelMixin:
    rows = (
        run.model_dump(include={"number", "inspections", "crack_like", "upper_bound"})
        | {"finished_at": run.finished_at.isoformat(timespec="seconds")}
        for run in runs
    )
    span = runs[-1].finished_at - runs[0].finished_at
    time_axis = alt.Axis(format="%Y-%m-%d" if span.days > 5 else "%Y-%m-%d %H:%M", tickCount=5)
    base = alt.Chart(inline_data(rows)).encode(
        x=alt.X(
            "finished_at:T",
            title="Run finished (UTC)",
            scale=alt.Scale(type="utc", padding=20),
            axis=time_axis,
        ),
        y=alt.Y(
            "upper_bound:Q",
            title="Upper bound per feature",
            axis=alt.Axis(format=".3~p", tickCount=5),
            scale=alt.Scale(domain=[0, min(1.2 * max(run.upper_bound for run in runs), 1)]),
        ),
    )
    points = base.mark_point(filled=True, size=50, opacity=1).encode(
        tooltip=[
            alt.Tooltip("number:Q", title="Run"),
            alt.Tooltip("finished_at:T", title="Finished", format="%Y-%m-%d %H:%M"),
            alt.Tooltip("upper_bound:Q", title="Upper bound", format=".3p"),
            alt.Tooltip("crack_like:Q", title="Crack-like", format=","),
            alt.Tooltip("inspections:Q", title="Inspections", format=","),
        ]
    )
    return alt.layer(base.mark_line(interpolate="step-after"), points)
