"""Each result's page."""

from collections.abc import Mapping

import altair as alt

from ...risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult
from ..page import render_page
from ..svg_charts import to_svg
from . import AnyResult, pof_charts, size_charts, text

Charts = Mapping[str, alt.TopLevelMixin | None]


def page_of(result: AnyResult) -> str:
    """The text of report.html."""
    match result:
        case FractureResult():
            return _page("run", result, _run_charts(result))
        case LifeResult():
            return _page("life", result, {"growth": size_charts.growth(result)})
        case DistributionFit():
            return _page("fit", result, {"fit": size_charts.fitted(result)})
        case EifsResult():
            fit = size_charts.fitted(result.fit) if result.fit else None
            return _page("eifs", result, {"flaws": size_charts.back_calculated(result), "fit": fit})


def _run_charts(result: FractureResult) -> Charts:
    fails = any(result.realizations.last_pof)
    loops = {driver.loop for driver in result.drivers}
    return {
        "pof": pof_charts.cumulative_and_per_flight(result) if fails else None,
        "steps": pof_charts.steps(result) if fails else None,
        "intervals": pof_charts.intervals(result),
        "growth": size_charts.growth(result.deterministic) if result.deterministic else None,
        **{loop: pof_charts.drivers(result, loop) for loop in loops},
    }


def _page(name: str, result: AnyResult, charts: Charts) -> str:
    drawn = {key: to_svg(chart, key) for key, chart in charts.items() if chart is not None}
    return render_page(f"fracture/{name}.html.j2", result=result, charts=drawn, text=text)
