"""Builds the crack growth reports' charts of the probability of failure (POF).

`cumulative_and_per_flight` follows figure 17 of Shimizu et al., and `steps` follows figure 11.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import altair as alt
import numpy as np

from ...risk.fracture import FractureResult
from ...risk.fracture.results import Curve, SystemResult
from ...schemas.wording import confidence
from ..svg_charts import BLUE, GREY, INK, PALETTE, SKY, VERMILION, inline_data
from .input_charts import line_chart

ByLevel = Mapping[float, Curve]

_HALF, _TALL, _SHORT = 330, 250, 170
_DECADES_SHOWN = 8
_LINEAR = alt.Axis(
    labelExpr="datum.value == 0 ? '0' : format(datum.value, datum.value < 0.01 ? '.2~e' : '.3~g')",
    tickCount=4,
)
_TOOLTIP = [alt.Tooltip("mission:Q"), alt.Tooltip("pof:Q", title="POF", format=".3~g")]


def cumulative_and_per_flight(result: FractureResult) -> alt.TopLevelMixin:
    """Each outer realization's curve with the confidence levels over it, and the per-flight POF."""
    outer = result.realizations
    curves = outer.curves if result.epistemic > 1 else ()
    published = [{"mission": p.missions, "pof": p.pof} for p in result.published if p.pof]
    values = [*_flat(curves), *_flat(result.pof.values()), *(row["pof"] for row in published)]
    y, floor = _pof_axis(values, "Cumulative POF"), _floor(values)
    layers = [_spread(result, curves, y, floor), _levels(result.pof, outer.missions, y, floor)]
    if published:
        marks = alt.Chart(inline_data(published)).mark_point(shape="diamond", color=INK, size=45)
        layers.append(marks.encode(x=_mission_axis(result.missions), y=y, tooltip=_TOOLTIP))
    per_flight = _levels_alone(result.per_flight_pof, outer.missions, "POF in one mission")
    return _side_by_side({"Cumulative": alt.layer(*layers), "Per flight": per_flight}, _TALL)


def steps(result: FractureResult) -> alt.TopLevelMixin:
    """Up to four panels showing how simulated lives lead to a POF and its confidence level."""
    outer, x = result.realizations, _mission_axis(result.missions)
    edges, middle = [0, *outer.missions], [0.0, *outer.middle]
    bars = [
        {"start": edges[i], "mission": edges[i + 1], "pof": middle[i + 1] - middle[i]}
        for i in range(len(outer.missions))
    ]
    lives = _bars(bars).encode(
        x=x,
        x2=alt.X2("start:Q"),
        y=_linear_axis("Share of parts"),
        y2=alt.Y2Datum(0),
        tooltip=_TOOLTIP,
    )
    points = [{"mission": m, "pof": p} for m, p in zip(edges, middle, strict=True)]
    one = alt.Chart(inline_data(points)).mark_line().encode(x=x, y=_linear_axis("Cumulative POF"))
    rows = [{"A. Lives in one realization": lives, "B. Its cumulative POF": one}]
    if result.epistemic > 1:
        spread = _spread(result, outer.curves, _linear_axis("Cumulative POF"), 0.0)
        last = f"D. POF at mission {result.missions:,}"
        rows.append(
            {f"C. {len(outer.curves)} realizations": spread, last: _last_pof_histogram(result)}
        )
    return alt.vconcat(*(_side_by_side(row, _SHORT) for row in rows))


def drivers(result: FractureResult, loop: str) -> alt.TopLevelMixin:
    """Each input's share, in one loop."""
    rows = [{"input": d.key, "share": d.share} for d in result.drivers if d.loop == loop][:10]
    share = alt.X(
        "share:Q", title="Share", axis=alt.Axis(format="%"), scale=alt.Scale(domain=[0, 1])
    )
    name = alt.Y("input:N", sort=None, title=None, axis=alt.Axis(minExtent=190, labelLimit=190))
    bars: alt.Chart = alt.Chart(inline_data(rows), width=520, height=22 * len(rows)).mark_bar()
    return bars.encode(
        x=share, y=name, tooltip=[alt.Tooltip("input:N"), alt.Tooltip("share:Q", format=".1%")]
    )


def intervals(result: FractureResult) -> alt.TopLevelMixin | None:
    """The POF at the last mission against the inspection interval, and the target."""
    if (search := result.interval) is None:
        return None
    searches = {kind: each.interval for kind, each in result.by_misses.items() if each.interval}
    searches = searches or {result.misses: search}
    values = _flat(each.pof for each in searches.values())
    floor = min(_floor(values), search.target_pof)
    rows = [
        {"interval": k, "pof": p, "misses": kind.capitalize()}
        for kind, each in searches.items()
        for k, p in zip(each.intervals, each.pof, strict=True)
        if p >= floor
    ]
    y = _pof_axis([*values, search.target_pof], f"POF at mission {result.missions:,}", floor)
    x = alt.X("interval:Q", title="Missions between inspections", axis=alt.Axis(tickMinStep=1))
    curve = line_chart(rows, x, y, alt.Color("misses:N", title="Misses"), point=True)
    target = alt.Chart(inline_data([{"pof": search.target_pof}]))
    return alt.layer(
        curve.encode(tooltip=[alt.Tooltip("interval:Q"), _TOOLTIP[1]]),
        target.mark_rule(color=VERMILION, strokeDash=[5, 3]).encode(y=y),
    )


def system_pof(result: SystemResult) -> alt.TopLevelMixin | None:
    """The system's cumulative POF at each confidence level."""
    missions = np.unique(np.linspace(1, result.missions, 60).round().astype(int)).tolist()
    fails = any(curve[-1] for curve in result.pof.values())
    return _levels_alone(result.pof, missions, "Cumulative POF") if fails else None


def _flat(curves: Iterable[Sequence[float]]) -> list[float]:
    return [value for curve in curves for value in curve]


def _floor(values: Sequence[float]) -> float:
    """The lowest value that a log axis shows."""
    return max(max(values) / 10**_DECADES_SHOWN, 1e-300)


def _pof_axis(values: Sequence[float], title: str, floor: float = 0.0) -> alt.Y:
    """A log axis of whole decades, so that even a flat curve lies between two marks."""
    floor = floor or _floor(values)
    shown = [value for value in values if value >= floor] or [1.0]
    high = math.ceil(math.log10(max(shown)))
    low = min(math.floor(math.log10(min(shown))), high - 1)
    ticks = [10.0**power for power in range(low, high + 1)]
    scale = alt.Scale(type="log", domain=[ticks[0], ticks[-1]])
    return alt.Y("pof:Q", title=title, scale=scale, axis=alt.Axis(format=".0e", values=ticks))


def _linear_axis(title: str) -> alt.Y:
    return alt.Y("pof:Q", title=title, axis=_LINEAR)


def _mission_axis(last: int) -> alt.X:
    scale = alt.Scale(domain=[0, last], nice=False)
    axis = alt.Axis(format=",d", tickCount=min(5, last))
    return alt.X("mission:Q", title="Missions", scale=scale, axis=axis)


def _spread(result: FractureResult, curves: Sequence[Curve], y: alt.Y, floor: float) -> Any:
    """A thin line for each outer realization."""
    rows = [
        {"realization": index, "mission": mission, "pof": pof}
        for index, curve in enumerate(curves)
        for mission, pof in zip(result.realizations.missions, curve, strict=True)
        if pof >= floor
    ]
    lines = alt.Chart(inline_data(rows)).mark_line(color=SKY, strokeWidth=0.7, opacity=0.5)
    return lines.encode(x=_mission_axis(result.missions), y=y, detail=alt.Detail("realization:N"))


def _levels(curves: ByLevel, missions: Sequence[int], y: alt.Y, floor: float) -> Any:
    """A line for each confidence level, through its values at `missions`."""
    rows = [
        {"confidence": confidence(each), "mission": mission, "pof": curve[mission - 1]}
        for each, curve in curves.items()
        for mission in missions
        if curve[mission - 1] >= floor
    ]
    colours = [*[BLUE, *PALETTE[1:3], GREY][: len(curves) - 1], VERMILION]
    scale = alt.Scale(domain=[confidence(each) for each in curves], range=colours)
    colour = alt.Color("confidence:N", title="Confidence", scale=scale)
    lines = line_chart(rows, _mission_axis(missions[-1]), y, colour, strokeWidth=1.8)
    points = lines.mark_circle(size=16, opacity=1).encode(
        tooltip=[alt.Tooltip("confidence:N"), *_TOOLTIP]
    )
    return lines + points


def _levels_alone(curves: ByLevel, missions: Sequence[int], title: str) -> Any:
    """Like `_levels`, but with a y axis of its own."""
    values = _flat(curves.values())
    return _levels(curves, missions, _pof_axis(values, title), _floor(values))


def _bars(rows: list[dict[str, Any]]) -> Any:
    return alt.Chart(inline_data(rows)).mark_rect(stroke="white", strokeWidth=0.5)


def _last_pof_histogram(result: FractureResult) -> Any:
    counts, edges = np.histogram(result.realizations.last_pof, bins=20)
    bins = zip(edges.tolist(), edges[1:].tolist(), counts.tolist(), strict=False)
    x = alt.X("pof:Q", title="Cumulative POF", axis=_LINEAR, scale=alt.Scale(zero=False))
    bars = _bars([{"pof": a, "to": b, "realizations": n} for a, b, n in bins]).encode(
        x=x,
        x2=alt.X2("to:Q"),
        y=alt.Y("realizations:Q", title="Realizations"),
        y2=alt.Y2Datum(0),
        tooltip=[_TOOLTIP[1], "realizations:Q"],
    )
    top = max(result.pof)
    mark = {"pof": result.pof[top][-1], "label": f"{confidence(top)} confidence"}
    rule = alt.Chart(inline_data([mark])).encode(x=x)
    label = rule.mark_text(color=VERMILION, align="left", dx=4, y=8).encode(
        text=alt.Text("label:N")
    )
    return bars + rule.mark_rule(color=VERMILION, strokeWidth=1.5) + label


def _side_by_side(by_title: Mapping[str, Any], height: int) -> alt.HConcatChart:
    size = {"width": _HALF, "height": height}
    return alt.hconcat(*(each.properties(title=title, **size) for title, each in by_title.items()))
