"""What the first screen leads with, and what stays below it."""

import re

import pytest

from ndescope.reports.descope import render_report, summary
from ndescope.reports.descope.charts import history_chart, linked_to_records
from ndescope.reports.svg_charts import to_svg
from support.tallies import PAPER_PARTS, assessed, make_tally, on_serial, rejection


@pytest.fixture(scope="module")
def parts_differ():
    """Eight cracks, all on part B, which is at likelihood 3 while the pool is at 2."""
    found = [on_serial(5 + 15 * k, PAPER_PARTS) for k in range(8)]
    result = assessed(make_tally(found, serials=True))
    return result, render_report(result)


def test_the_tiles_follow_the_governing_part_number(parts_differ):
    result, page = parts_differ
    assert (result.risk.likelihood, result.headline.likelihood) == (2, 3)
    tiles = re.search(r'<dl class="figures">.*?</dl>', page, re.DOTALL)[0]
    assert ("0.12%" in tiles, "Likelihood 3" in tiles) == (True, True)
    assert re.search(r'class="high marked"[^>]*><div>per feature</div>', page)
    assert 'href="#records" data-part="B"' in page


def test_the_clustered_bound_is_brought_forward_only_if_it_changes_the_level(parts_differ):
    assert parts_differ[0].headline_if_clustered is None
    parts = {"B": 9_000}
    result = assessed(make_tally([on_serial(5, parts)], parts, serials=True))
    assert (result.risk.likelihood, result.headline_if_clustered.likelihood) == (2, 3)
    assert "clusters" in summary(result)


@pytest.mark.parametrize(
    ("cracks", "cleared", "chart"), [(6, 0, "g"), (300, 0, "p"), (0, 50, "p_initial"), (0, 0, "p")]
)
def test_the_chart_that_suits_the_counts_leads(cracks, cleared, chart):
    found = [rejection(1_100 * k // cracks) for k in range(cracks)]
    found += [rejection(20 * k, crack_like=False) for k in range(cleared)]
    assert assessed(make_tally(found, {"B": 33_630})).history.lead_chart == chart


def test_each_bar_of_the_history_links_to_its_days(parts_differ):
    result = parts_differ[0]
    drawn = linked_to_records(to_svg(history_chart(result), "history"))
    spans = re.findall(r'<a href="#records"[^>]* data-from="(\S+)" data-to="(\S+)">', drawn)
    assert (len(spans), spans[0]) == (110 + 8 + 8, ("2021-01-01", "2021-01-10"))
