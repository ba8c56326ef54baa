"""Renders the HTML report of a crack growth result, choosing its template and charts by type."""

from collections.abc import Mapping

import altair as alt
from altair.utils.schemapi import debug_mode

from ...risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult
from ...risk.fracture.fitting.results import RateFit, SurveyResult
from ...risk.fracture.results import SystemResult
from ...schemas.fracture.quantities import UNITS
from ..page import render_page
from ..svg_charts import to_svgs
from . import input_charts, pof_charts, text
from .text import AnyResult

Charts = Mapping[str, alt.TopLevelMixin | None]


def page_of(result: AnyResult) -> str:
    """The text of report.html."""
    # Altair would check each part of a chart against its schema, which takes longer than drawing.
    with debug_mode(False):
        name, charts = _template_and_charts(result)
        drawn = to_svgs(charts)
    template = f"fracture/{name}.html.j2"
    return render_page(template, result=result, charts=drawn, text=text, UNITS=UNITS)


def _template_and_charts(result: AnyResult) -> tuple[str, Charts]:
    match result:
        case FractureResult():
            return "run", _run_charts(result)
        case LifeResult():
            return "life", {"growth": input_charts.growth(result), "inputs": _inputs(result)}
        case DistributionFit():
            return "fit", {"fit": input_charts.fitted(result)}
        case EifsResult():
            fit = input_charts.fitted(result.fit) if result.fit else None
            return "eifs", {"flaws": input_charts.back_calculated(result), "fit": fit}
        case RateFit():
            fit = input_charts.fitted(result.scatter) if result.scatter else None
            return "rates", {"rates": input_charts.growth_rates(result), "fit": fit}
        case SurveyResult():
            return "flaws", {
                "curve": input_charts.survey_curve(result),
                "finds": input_charts.finds(result),
                "sizing": input_charts.sizing(result),
            }
        case SystemResult():
            return "system", {"pof": pof_charts.system_pof(result)}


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
        "growth": input_charts.growth(result.deterministic) if result.deterministic else None,
        **{loop: pof_charts.drivers(result, loop) for loop in loops},
    }
