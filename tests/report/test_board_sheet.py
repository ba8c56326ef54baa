"""The first page as a board meets it: in words, on paper and on a phone."""

import re
from dataclasses import replace

import pytest

from ndescope.reports.descope import render_report, summary
from ndescope.reports.descope.board_sheet import statuses, why_it_governs
from ndescope.reports.summaries import plan_sentences
from ndescope.risk.assessment.result import Concern
from ndescope.schemas.concern_codes import CONCERN_CODES
from ndescope.schemas.wording import one_in, percent_up
from support.browser import printed_pages, serious_barriers
from support.tallies import (
    assessed,
    attest,
    make_tally,
    paper_rejections,
    rejection,
    short_tally,
    study_text,
)

LONG = "W" * 300


@pytest.mark.parametrize(
    ("bound", "limits", "shown"),
    [
        (9.7702e-4, (), "0.0978%"),
        (0.001, (), "0.1%"),
        (0.00099996, (), "0.099996%"),
        (0.0012291, (), "0.123%"),
        (0.0012291, (0.00123,), "0.12291%"),
        (0.0012341, (0.001235,), "0.12341%"),
        (0.99999, (), "100%"),
        (0, (), "0%"),
    ],
)
def test_a_bound_rounds_up_but_never_to_a_limit(bound, limits, shown):
    assert percent_up(bound, limits) == shown


def test_odds_are_never_better_than_the_bound():
    assert [*map(one_in, (9.7702e-4, 0.0795, 0.285))] == ["1 in 1,000", "1 in 12", "1 in 3.5"]


def test_the_summary_and_the_plan_are_of_the_governing_part_number():
    result = assessed(make_tally(paper_rejections()))
    said = summary(result)
    assert "12,118 inspections of part number B, which governs" in said
    assert "1 more crack would raise it to 0.109% per feature (likelihood 3)" in said
    assert "pooled figure, for 6 in 33,630, is 0.0353%" in said
    assert re.search(r"is 11 holes a day, so inspect", plan_sentences(result.plan, "hole")[-1])


def test_a_part_number_that_governs_for_its_few_inspections_says_so():
    tally = short_tally([rejection(10), rejection(60)], {"B": 30_000, "C": 300})
    said = why_it_governs(assessed(tally))
    assert re.search("C governs.* only 300 inspections.*would give 0.0208%.*could have", said)
    assert "FCB attested" in why_it_governs(assessed(tally, attest("aggregation")))


@pytest.mark.parametrize(
    ("cracks", "word", "tone"),
    [(0, "too few", "caution"), (6, "too few", "caution"), (240, "stable", "good")],
)
def test_stability_is_green_only_if_a_small_rise_would_be_seen(cracks, word, tone):
    found = [rejection(120 * k // cracks) for k in range(cracks)]
    status = statuses(assessed(short_tally(found)))["Stability"]
    assert (word in status.word, status.tone) == (True, tone)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Every kind of concern, and names that are one long word."""
    tally = make_tally(
        [rejection(180 * k + 90, LONG, story=LONG) for k in range(6)], {LONG: 900, "B": 9_000}
    )
    tables = f"[hardware]\nfeature = '{LONG}'\nfeatures_per_part = 100\nparts_per_vehicle = 9"
    result = assessed(tally, text=study_text(tables).replace("Test study", LONG))
    concerns = [Concern(code, f"About {code}. " + "More words. " * 12) for code in CONCERN_CODES]
    path = tmp_path_factory.mktemp("crowded") / "report.html"
    path.write_text(render_report(replace(result, concerns=tuple(concerns))), "utf-8")
    return path


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_a_crowded_sheet_is_one_page_and_no_concern_is_lost(crowded, open_report, paper):
    first, *others = printed_pages(open_report(crowded), paper)
    assert "Seal of this run" in first
    assert all(f"About {code}." in "".join(others) for code in CONCERN_CODES)


def test_short_concerns_take_a_line_each_and_still_fit(tmp_path, open_report):
    result = assessed(short_tally([rejection(10), rejection(60)], {"B": 30_000, "C": 300}))
    concerns = tuple(Concern(code, "Look at this.") for code in CONCERN_CODES[:11])
    page = tmp_path / "report.html"
    page.write_text(render_report(replace(result, concerns=concerns)), "utf-8")
    first = printed_pages(open_report(page), "Letter")[0]
    assert (first.count("Look at this."), "Seal of this run" in first) == (11, True)


def test_a_phone_shows_every_bound_and_crack_whatever_the_words(crowded, open_report):
    page = open_report(crowded, viewport={"width": 390, "height": 800})
    page.evaluate("document.querySelectorAll('#appendix > details').forEach(d => d.open = true)")
    page.evaluate("dispatchEvent(new Event('resize'))")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    edges = "all => all.map(each => each.getBoundingClientRect().right)"
    assert max(page.locator("td.number, .fits svg").evaluate_all(edges)) <= 390
    assert serious_barriers(page) == []
