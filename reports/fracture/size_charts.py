"""Charts of one crack's growth, of a fitted distribution, and of back-calculated flaws."""

import altair as alt

from ...risk.fracture import DistributionFit, EifsResult, LifeResult
from ..svg_charts import BLUE, GREY, INK, ORANGE, SKY, inline_data
from .text import LENGTH

_MOST_POINTS = 500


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
        y=alt.Y("size:Q", title=f"Crack size ({LENGTH[result.case.units]})"),
        color=alt.Color("tip:N", title=None, scale=scale),
    )
    tooltip = [alt.Tooltip("missions:Q", format=",.4~r"), alt.Tooltip("size:Q", format=".3~g")]
    return alt.layer(base.mark_line(), base.mark_circle(size=14, opacity=1).encode(tooltip=tooltip))


def fitted(fit: DistributionFit) -> alt.TopLevelMixin:
    """The data's cumulative distribution, with the fit and its 90% band."""
    count = len(fit.values)
    ranks = sorted({*range(0, count, -(-count // _MOST_POINTS)), count - 1})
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
        for flaw in result.flaws[:_MOST_POINTS]
        for missions, size, when in (
            (0.0, flaw.initial_size, "Initial"),
            (flaw.missions, flaw.size, "Found"),
        )
    ]
    title = f"Depth ({LENGTH[result.case.units]})"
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
