"""Each result's page."""

from collections.abc import Mapping

import altair as alt
from altair.utils.schemapi import debug_mode

from ...risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult
from ...risk.fracture.more_results import RateFit, SurveyResult, SystemResult
from ..page import render_page
from ..svg_charts import to_svg
from . import data_charts, input_charts, pof_charts, size_charts, text
from .any_result import AnyResult

Charts = Mapping[str, alt.TopLevelMixin | None]


def page_of(result: AnyResult) -> str:
    """The text of report.html."""
    # Altair would check each part of a chart against its schema, which takes longer than drawing.
    with debug_mode(False):
        return _page_by_kind(result)


def _page_by_kind(result: AnyResult) -> str:
    match result:
        case FractureResult():
            return _page("run", result, _run_charts(result))
        case LifeResult():
            return _page(
                "life", result, {"growth": size_charts.growth(result), "inputs": _inputs(result)}
            )
        case DistributionFit():
            return _page("fit", result, {"fit": size_charts.fitted(result)})
        case EifsResult():
            fit = size_charts.fitted(result.fit) if result.fit else None
            return _page("eifs", result, {"flaws": size_charts.back_calculated(result), "fit": fit})
        case RateFit():
            fit = size_charts.fitted(result.scatter) if result.scatter else None
            return _page("rates", result, {"rates": data_charts.growth_rates(result), "fit": fit})
        case SurveyResult():
            charts = {
                "curve": data_charts.survey_curve(result),
                "finds": data_charts.finds(result),
                "sizing": data_charts.sizing(result),
            }
            return _page("flaws", result, charts)
        case SystemResult():
            return _page("system", result, {"pof": data_charts.system_pof(result)})


def _inputs(result: FractureResult | LifeResult) -> alt.TopLevelMixin | None:
    return input_charts.inputs(result.case, result.input_curves) if result.input_curves else None


def _run_charts(result: FractureResult) -> Charts:
    fails = any(result.realizations.last_pof)
    loops = {driver.loop for driver in result.drivers}
    return {
        "pof": pof_charts.cumulative_and_per_flight(result) if fails else None,
        "steps": pof_charts.steps(result) if fails else None,
        "inputs": _inputs(result),
        "intervals": pof_charts.intervals(result),
        "growth": size_charts.growth(result.deterministic) if result.deterministic else None,
        **{loop: pof_charts.drivers(result, loop) for loop in loops},
    }


def _page(name: str, result: AnyResult, charts: Charts) -> str:
    drawn = {key: to_svg(chart, key) for key, chart in charts.items() if chart is not None}
    return render_page(f"fracture/{name}.html.j2", result=result, charts=drawn, text=text)
