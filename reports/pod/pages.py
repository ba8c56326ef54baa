"""The files that each POD analysis leaves."""

from collections.abc import Sequence
from typing import Any

import altair as alt
import polars as pl

from ...risk.pod import DemonstrationResult, DesignResult, PodResult
from ...risk.pod.blind_trial import Specimen
from ...schemas.pod_study import PodStudy, Specification
from ..page import render_page
from ..result_json import result_json
from ..spreadsheet_csv import csv_bytes
from ..svg_charts import to_svg
from . import curve_charts, plan_charts, signal_charts
from .data_listing import data_listings
from .guidebook import checklist, shown_status, specification_lines
from .number_text import chance_text, given_size, size_text

AnyResult = PodResult | DemonstrationResult | DesignResult


def report_files(result: AnyResult, study: PodStudy) -> dict[str, str]:
    """Each file's text by its name."""
    context: dict[str, Any] = {}
    sheets: dict[str, str] = {}
    if isinstance(result, PodResult):
        template, charts = "curves", _charts_of_curves(result)
        given = getattr(study, "specification", Specification())
        context = {
            "checklist": checklist(result),
            "statuses": [shown_status(check) for check in result.design_checks],
            "lines": specification_lines(result, given),
            "listings": data_listings(result.inspectors),
        }
    elif isinstance(result, DemonstrationResult):
        template, charts = "demonstration", {"histogram": plan_charts.histogram(result)}
    else:
        template, charts = (
            "design",
            {"sizes": plan_charts.planned_sizes(result)} if result.prior else {},
        )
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
    """The monitor's key, the training set, and the inspectors' orders, which show no size."""
    key = _specimen_table(result.specimens, result)
    if result.hidden_repeats:
        pairs = [(each.label, each.repeat_of) for each in result.hidden_repeats]
        again = pl.DataFrame(pairs, ["again", "specimen"], orient="row").join(key, "specimen")
        again = again.rename({"specimen": "flaw", "again": "specimen"})
        key = pl.concat([key.with_columns(flaw="specimen"), again], how="diagonal").sort("specimen")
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
    sheets = {
        "key.csv": key,
        "orders.csv": orders,
        "training.csv": _specimen_table(result.training, result),
    }
    return {name: csv_bytes(table).decode() for name, table in sheets.items()}


def _specimen_table(specimens: Sequence[Specimen], result: DesignResult) -> pl.DataFrame:
    table = pl.DataFrame(
        [(each.label, each.size, each.secondary) for each in specimens],
        schema={"specimen": pl.String, "size": pl.Float64, "secondary": pl.Float64},
        orient="row",
    )
    return table if result.options["secondary_levels"] else table.drop("secondary")
