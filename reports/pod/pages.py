"""The files that each POD analysis leaves."""

from typing import Any

import altair as alt
import polars as pl

from ...risk.pod import DemonstrationResult, DesignResult, PodResult
from ...schemas.pod_study import PodStudy, Specification
from ..page import render_page
from ..result_json import result_json
from ..spreadsheet_csv import csv_bytes
from ..svg_charts import to_svg
from . import curve_charts, plan_charts, signal_charts
from .guidebook import checklist, specification_lines
from .number_text import chance_text, given_size, size_text

AnyResult = PodResult | DemonstrationResult | DesignResult


def report_files(result: AnyResult, study: PodStudy) -> dict[str, str]:
    """Each file's text by its name."""
    context: dict[str, Any] = {}
    sheets: dict[str, str] = {}
    if isinstance(result, PodResult):
        template, charts = "curves", _charts_of_curves(result)
        given = getattr(study, "specification", Specification())
        context = {"checklist": checklist(result), "lines": specification_lines(result, given)}
    elif isinstance(result, DemonstrationResult):
        template, charts = "demonstration", {"histogram": plan_charts.histogram(result)}
    else:
        template, charts = "design", {"sizes": plan_charts.planned_sizes(result)}
        sheets = _design_sheets(result)
    page = render_page(
        f"pod/{template}.html.j2",
        result=result,
        study=study,
        charts={name: to_svg(chart, name) for name, chart in charts.items()},
        size=size_text if isinstance(result, PodResult) else given_size,
        chance=chance_text,
        **context,
    )
    return {"report.html": page, "result.json": result_json(result), **sheets}


def _charts_of_curves(result: PodResult) -> dict[str, alt.TopLevelMixin]:
    inspectors = result.inspectors
    fitted = any(each.regression for each in inspectors)
    wanted = {
        "curves": (curve_charts.curves_with_data, True),
        "sizes": (
            curve_charts.inspector_sizes,
            len(inspectors) > 1 and any(each.a90 for each in inspectors),
        ),
        "regressions": (signal_charts.regressions, result.analysis == "signal"),
        "residuals": (signal_charts.residuals, fitted),
        "noise": (signal_charts.noise, result.analysis == "signal" and result.blanks > 0),
        "thresholds": (
            signal_charts.threshold_trade,
            any(choice.a90_95 for each in inspectors for choice in each.thresholds),
        ),
    }
    return {name: draw(result) for name, (draw, has_data) in wanted.items() if has_data}


def _design_sheets(result: DesignResult) -> dict[str, str]:
    """The monitor's key, and the inspectors' orders, which show no size."""
    key = pl.DataFrame(
        [(each.label, each.size) for each in result.specimens],
        schema={"specimen": pl.String, "size": pl.Float64},
        orient="row",
    )
    orders = pl.DataFrame(
        [
            (each.facility, each.inspector, place, label)
            for each in result.assignments
            for place, label in enumerate(each.order, start=1)
        ],
        schema={
            "facility": pl.String,
            "inspector": pl.String,
            "order": pl.Int64,
            "specimen": pl.String,
        },
        orient="row",
    )
    return {"key.csv": csv_bytes(key).decode(), "orders.csv": csv_bytes(orders).decode()}
