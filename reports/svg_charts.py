"""Turns Altair charts into inline SVG, so that a page needs no network and no script."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import altair as alt
import vl_convert
from markupsafe import Markup

from .result_json import to_plain

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072b2"
ORANGE = "#e69f00"
VERMILION = "#d55e00"
GREEN = "#009e73"
SKY = "#56b4e9"
PURPLE = "#cc79a7"
GREY = "#6b7280"
INK = "#1b2430"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, GREY, INK)

# The plot area of a chart that spans the page.
FULL_WIDTH = 720
# The tooltip of a mark whose row has its whole text in `tip`.
TIP = [alt.Tooltip("tip:N", title="")]

_CONFIG = {
    "font": "Arial, Helvetica, Liberation Sans, sans-serif",
    "view": {"stroke": None, "continuousWidth": FULL_WIDTH, "continuousHeight": 260},
    "mark": {"color": BLUE},
    "range": {"category": list(PALETTE)},
    "axis": {
        "labelColor": "#46505e",
        "labelFontSize": 11,
        "titleColor": INK,
        "titleFontSize": 12,
        "titleFontWeight": "normal",
        "gridColor": "#e8ebef",
        "domainColor": "#9aa3af",
        "tickColor": "#9aa3af",
    },
    "legend": {"labelFontSize": 11, "titleFontSize": 12, "orient": "top", "labelLimit": 320},
    "title": {"anchor": "start", "color": INK, "fontSize": 13},
}
_LABELLED_MARK = re.compile(r'<(path|line|rect) aria-label="([^"]*)"([^<>]*)/>')
# A screen reader would take an empty layer for a picture with no description.
_EMPTY_LAYER = re.compile(r'<g class="mark-[^<>]*/>')
# Vega writes coordinates to 15 digits, which only swells the report that every run keeps.
_PLACES = re.compile(r' (?:d|transform)="[^"<>]*"(?=[^<>]*>)')
_NEEDLESS_DIGITS = re.compile(r"(?<=\.\d\d)\d+")
_CLIP_ID = re.compile(r'(id="|url\(#)((?:clip|gradient_?)\d+)')


def inline_data(rows: Iterable[Mapping[str, Any]]) -> alt.InlineData:
    """Chart data. Give dates as ISO text and draw them on `alt.Scale(type="utc")`."""
    # As one string, since Altair validates and copies a list of rows again at every step.
    plain = [{key: to_plain(value) for key, value in row.items()} for row in rows]
    return alt.InlineData(values=json.dumps(plain), format={"type": "json"})


def to_svgs(charts: Mapping[str, alt.TopLevelMixin | None]) -> dict[str, Markup]:
    """Draw a page's charts by their names. None stands for one that has nothing to show."""
    return {name: to_svg(chart, name) for name, chart in charts.items() if chart is not None}


def to_svg(chart: alt.TopLevelMixin, name: str) -> Markup:
    """Draw a chart; `name` is unique in its page. Each mark's `tooltip` becomes its <title>."""
    spec = chart.to_dict(validate=False)
    spec["config"] = _CONFIG
    _describe_by_tooltip(spec)
    svg = vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])
    svg = _LABELLED_MARK.sub(r"<\1\3><title>\2</title></\1>", svg)
    svg = _EMPTY_LAYER.sub("", svg)
    svg = _PLACES.sub(lambda places: _NEEDLESS_DIGITS.sub("", places[0]), svg)
    svg = _CLIP_ID.sub(rf"\1{name}-\2", svg)
    # Vega escapes all text that it writes, so users' text stays text.
    return Markup(svg)


def _describe_by_tooltip(view: dict[str, Any]) -> None:
    """Vega labels a mark with all its channels; keep the tooltip's fields, or no label."""
    for key in ("layer", "vconcat", "hconcat", "concat"):
        for part in view.get(key, []):
            _describe_by_tooltip(part)
    if "spec" in view:
        _describe_by_tooltip(view["spec"])
    if "mark" not in view:
        return
    tooltip = view.get("encoding", {}).pop("tooltip", None)
    if tooltip is None:
        mark = view["mark"]
        view["mark"] = {**({"type": mark} if isinstance(mark, str) else mark), "aria": False}
        return
    fields = tooltip if isinstance(tooltip, list) else [tooltip]
    text = " + '; ' + ".join(_tooltip_expression(field) for field in fields)
    view["transform"] = [*view.get("transform", []), {"calculate": text, "as": "_tooltip"}]
    view["encoding"]["description"] = {"field": "_tooltip", "type": "nominal"}


def _tooltip_expression(field: dict[str, Any]) -> str:
    value = f"datum[{field['field']!r}]"
    if field.get("type") == "temporal":
        value = f"utcFormat(toDate({value}), {field.get('format', '%Y-%m-%d')!r})"
    elif field.get("type") == "quantitative":
        value = f"(isValid({value}) ? format({value}, {field.get('format', ',~g')!r}) : 'none')"
    title = str(field.get("title", field["field"]))
    return f"{title + ': '!r} + {value}" if title else value
