"""Pieces that the POD charts share.

A chart has one list of rows, each with a `part` that says which layer draws it, so that it can be
split into a panel for each inspector. Users' text is only ever a value in those rows, or a title.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import altair as alt

from ..svg_charts import FULL_WIDTH, inline_data
from .number_text import size_title

Row = Mapping[str, Any]

HALF_WIDTH, _THIRD_WIDTH = 335, 220
DASHED = [5, 4]
NAME_TIP = alt.Tooltip("name:N", title="Inspector")
SIZE_TIP = alt.Tooltip("size:Q", title="Size", format=".4~g")


def part(name: str) -> alt.Chart:
    """A layer of the rows with this `part`."""
    chart: alt.Chart = alt.Chart().transform_filter(
        alt.FieldEqualPredicate(field="part", equal=name)
    )
    return chart


def scale(log: bool) -> alt.Scale:
    return alt.Scale(type="log", nice=False, padding=8) if log else alt.Scale(zero=False)


def size_x(units: str | None, log: bool) -> alt.X:
    axis = alt.Axis(format="~g", labelOverlap="greedy", labelSeparation=6, tickCount=8)
    return alt.X("size:Q", title=size_title(units), scale=scale(log), axis=axis)


def pod_y() -> alt.Y:
    axis = alt.Axis(format=".0%", values=[0, 0.25, 0.5, 0.75, 0.9, 1])
    return alt.Y("pod:Q", title="POD", scale=alt.Scale(domain=[0, 1], padding=8), axis=axis)


def layered(
    layers: Sequence[alt.Chart], rows: Iterable[Row], width: int = FULL_WIDTH, height: int = 260
) -> alt.LayerChart:
    chart = alt.LayerChart(layer=list(layers), width=width, height=height)
    # Set afterwards: Altair would copy and validate every row on each step.
    chart.data = inline_data(rows)
    return chart


def panels(
    layers: Sequence[alt.Chart], rows: Iterable[Row], names: Sequence[str]
) -> alt.TopLevelMixin:
    """A panel for each inspector, two or three to a line. A lone inspector gets a wide one."""
    if len(names) == 1:
        return layered(layers, rows, height=300)
    place = {name: number for number, name in enumerate(names)}
    header = alt.Header(title=None, labelFontSize=12, labelFontWeight="bold", labelPadding=4)
    facet = alt.Facet("name:N", header=header, sort=alt.EncodingSortField("place", op="min"))
    columns, width, height = (2, HALF_WIDTH, 140) if len(names) <= 4 else (3, _THIRD_WIDTH, 105)
    panel = alt.LayerChart(layer=list(layers), width=width, height=height)
    data = inline_data({**row, "place": place[row["name"]]} for row in rows)
    own_axes = alt.Resolve(axis=alt.AxisResolveMap(x="independent"))
    return alt.FacetChart(data=data, facet=facet, spec=panel, columns=columns, resolve=own_axes)
