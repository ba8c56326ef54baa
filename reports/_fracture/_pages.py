"""Each result's page."""

from collections.abc import Mapping

import altair as alt

from ndescope.reports._charts import to_svg
from ndescope.reports._fracture import AnyResult, _pof_charts, _size_charts, _text
from ndescope.reports._page import render_page
from ndescope.risk.fracture import DistributionFit, EifsResult, FractureResult, LifeResult

Charts = Mapping[str, alt.TopLevelMixin | None]


def page_of(result: AnyResult) -> str:
    """The text of report.html."""
    match result:
        case FractureResult():
            return _page("run", result, _run_charts(result))
        case LifeResult():
            return _page("life", result, {"growth": _size_charts.growth(result)})
        case DistributionFit():
            return _page("fit", result, {"fit": _size_charts.fitted(result)})
        case EifsResult():
            fit = _size_charts.fitted(result.fit) if result.fit else None
            return _page(
                "eifs", result, {"flaws": _size_charts.back_calculated(result), "fit": fit}
            )


def _run_charts(result: FractureResult) -> Charts:
    fails = any(result.realizations.last_pof)
    loops = {driver.loop for driver in result.drivers}
    return {
        "pof": _pof_charts.cumulative_and_per_flight(result) if fails else None,
        "steps": _pof_charts.steps(result) if fails else None,
        "intervals": _pof_charts.intervals(result),
        "growth": _size_charts.growth(result.deterministic) if result.deterministic else None,
        **{loop: _pof_charts.drivers(result, loop) for loop in loops},
    }


def _page(name: str, result: AnyResult, charts: Charts) -> str:
    drawn = {key: to_svg(chart, key) for key, chart in charts.items() if chart is not None}
    return render_page(f"fracture/{name}.html.j2", result=result, charts=drawn, text=_text)
