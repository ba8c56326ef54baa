"""Renders the report and other output files of each POD analysis."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import altair as alt
import polars as pl
from altair.utils.schemapi import debug_mode

from ...risk.pod import DemonstrationResult, DesignResult, PodResult
from ...risk.pod.curve_study.results import Inspector
from ...risk.pod.design.blinding import Specimen
from ...schemas.pod.study import PodStudy
from ...schemas.wording import shortened
from ..page import render_page
from ..result_json import result_json
from ..spreadsheet_csv import csv_bytes
from ..svg_charts import to_svgs
from . import charts
from .checklist import checklist, shown_status
from .text import AnyResult, chance_text, given_size, size_text

_MAX_SIDE_BY_SIDE = 12


# Altair would check each part of a chart against its schema, which takes longer than drawing.
@debug_mode(False)
def report_files(result: AnyResult, study: PodStudy) -> dict[str, str]:
    """Render a POD result's output files, and return each file's text by its name."""

    def page(template: str, drawn: Mapping[str, alt.TopLevelMixin], **context: Any) -> str:
        return render_page(
            f"pod/{template}.html.j2",
            result=result,
            study=study,
            charts=to_svgs(drawn),
            size=size_text if isinstance(result, PodResult) else given_size,
            chance=chance_text,
            **context,
        )

    sheets = {}
    if isinstance(result, PodResult):
        everyone, most = result.inspectors, _MAX_SIDE_BY_SIDE
        report = page(
            "curves",
            dict(charts.of_curve_study(result)),
            checklist=checklist(result),
            statuses=[shown_status(check) for check in result.design_checks],
            shown_status=shown_status,
            listings=[_listing(everyone[n : n + most]) for n in range(0, len(everyone), most)],
        )
    elif isinstance(result, DemonstrationResult):
        report = page("demonstration", {"histogram": charts.histogram(result)})
    else:
        report = page("design", {"sizes": charts.planned_sizes(result)} if result.prior else {})
        sheets = _design_sheets(result)
    return {"report.html": report, "result.json": result_json(result, result.findings), **sheets}


def _design_sheets(result: DesignResult) -> dict[str, str]:
    """The monitor's key, the training set, and the inspectors' orders, which show no size."""
    key = _specimen_table(result.specimens, result)
    if result.hidden_repeats:
        pairs = [astuple(each) for each in result.hidden_repeats]
        again = pl.DataFrame(pairs, ["again", "specimen"], orient="row").join(key, "specimen")
        again = again.rename({"specimen": "flaw", "again": "specimen"})
        key = pl.concat([key.with_columns(flaw="specimen"), again], how="diagonal").sort("specimen")
    turns = [
        (each.facility, each.inspector, turn, label)
        for each in result.assignments
        for turn, label in enumerate(each.order, start=1)
    ]
    columns = {"facility": str, "inspector": str, "order": int, "specimen": str}
    sheets = {
        "key.csv": key,
        "orders.csv": pl.DataFrame(turns, columns, orient="row"),
        "training.csv": _specimen_table(result.training, result),
    }
    return {name: csv_bytes(table).decode() for name, table in sheets.items()}


def _specimen_table(specimens: Sequence[Specimen], result: DesignResult) -> pl.DataFrame:
    columns = {"specimen": str, "size": float, "secondary": float}
    table = pl.DataFrame([astuple(each) for each in specimens], columns, orient="row")
    return table if result.options["secondary_levels"] else table.drop("secondary")


def _listing(inspectors: Sequence[Inspector]) -> list[str]:
    """The readings as lines of text, under a heading, with a column for each inspector.

    The k-th readings of one size share a line. Unflawed sites come last, as size 0.
    """
    lines: dict[tuple[float, int], list[str]] = defaultdict(lambda: ["-"] * len(inspectors))
    for column, each in enumerate(inspectors):
        seen = Counter[float]()
        sizes = (*each.sizes, *[0.0] * len(each.blank_readings))
        for size, reading in zip(sizes, (*each.readings, *each.blank_readings), strict=True):
            seen[size] += 1
            lines[size, seen[size]][column] = f"{reading:.12g}"
    rows = [["size", *(shortened(each.name, 12) for each in inspectors)]]
    rows += [[f"{key[0]:.12g}", *lines[key]] for key in sorted(lines, key=lambda k: (not k[0], k))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows]
