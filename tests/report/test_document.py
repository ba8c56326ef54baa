"""The page as a reader meets it: in a real browser, with no network."""

import re

import altair as alt
import numpy as np
import pytest

from ndescope.reports.descope import render_report, summary
from ndescope.reports.result_json import result_json
from ndescope.reports.svg_charts import inline_data, to_svg
from ndescope.schemas.findings import Finding
from ndescope.schemas.tally import FieldName, Input, ReviewItem, Rule
from support.browser import serious_barriers
from support.tallies import assessed, make_tally, paper_rejections, rejection

MARKUP = "</script><img src=x onerror=alert(1)>'\"{{7*7}}"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    sizes = 0.01 + np.random.default_rng(1).exponential(0.01, 85)
    found = [row | {"flaw_size": size} for row, size in zip(paper_rejections(), sizes, strict=True)]
    tables = "[hardware]\nfeature = 'hole'\nfeatures_per_part = 100\n[tail]\ncritical = 0.08"
    path = tmp_path_factory.mktemp("report") / "report.html"
    result = assessed(make_tally(found), tables, "simulated = true")
    path.write_text(render_report(result), encoding="utf-8")
    return path


@pytest.mark.parametrize("scripts", [True, False])
def test_every_chart_draws_offline(report, open_report, scripts):
    page = open_report(report, java_script_enabled=scripts)
    for folded in page.locator("details:has(figure) > summary").all():
        folded.click()
    charts = page.locator("figure.chart svg").all()
    assert len(charts) == 8
    for chart in charts:
        assert chart.bounding_box()["height"] > 90
        assert chart.locator(".role-mark path title").count() >= 2
        assert not re.search("NaN|undefined", chart.inner_html())


def test_first_screen_has_the_risk_the_matrix_and_the_verdicts(report, open_report):
    page = open_report(report, viewport={"width": 1280, "height": 800})
    assert re.search(r"1 in 1,000 holes.*part number B", page.inner_text(".opening .lead"))
    assert re.search(r"0\.0978%.*pooled.*0\.0353%", page.inner_text(".figures"), re.DOTALL)
    assert "The data is simulated" in page.inner_text("header")
    assert page.locator(".matrix .marked").all_inner_texts() == ["per physical part", "per hole"]
    box = page.locator(".status").bounding_box()
    assert box["y"] + box["height"] <= 800
    for target in set(re.findall(r'<a href="(#[^"]*)"', page.content())):
        assert page.locator(target).count() == 1, target


def test_a_chart_with_an_empty_layer_is_accessible_and_keeps_its_text(tmp_path, open_report):
    name = 'a d="1.23456" b'
    base = alt.Chart(inline_data([{"name": name, "y": 1 / 3}])).encode(x="name:N", y="y:Q")
    empty = base.transform_filter("datum.y > 1").mark_point().encode(tooltip=["y:Q"])
    (tmp_path / "chart.html").write_text(
        f"<html lang=en><title>Chart</title>{to_svg(base.mark_point() + empty, 'chart')}", "utf-8"
    )
    page = open_report(tmp_path / "chart.html")
    assert serious_barriers(page) == []
    assert name in page.locator("text").all_text_contents()


def test_a_tooltip_follows_the_pointer(report, open_report):
    page = open_report(report)
    page.locator("figure.chart .role-mark path:has(title)").first.hover()
    assert "2021-01-01 to 2021-01-10" in page.inner_text("#tooltip")


def test_fits_a_phone_and_prints_its_appendix_on_request(report, open_report):
    page = open_report(report, viewport={"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    page.emulate_media(media="print")
    assert not page.is_visible("#appendix")
    page.emulate_media(media="screen")
    page.get_by_label("Print all of it").check()
    page.emulate_media(media="print")
    assert page.evaluate("document.querySelector('pre').checkVisibility()")


def test_users_text_stays_text(tmp_path, open_report):
    tally = make_tally(
        [rejection(90 * k, MARKUP, story=MARKUP, source=MARKUP) for k in range(6)],
        {MARKUP: 900, "B": 9_000},
        rules=(Rule(MARKUP, MARKUP, MARKUP, 1, 9_900, 6),),
        review=(ReviewItem("erased", MARKUP, MARKUP, 2), ReviewItem("ticket", "NCR 7", MARKUP, 3)),
        review_totals={"erased": 1, "ticket": 1},
        field_names=(FieldName(MARKUP, MARKUP, None, 3),),
        findings=(Finding.warning("assessment.unknown_parts", key=MARKUP, names=[]),),
    )
    html = render_report(assessed(tally))
    assert "<img" not in html
    (tmp_path / "report.html").write_text(html, encoding="utf-8")
    page = open_report(tmp_path / "report.html")
    assert MARKUP in page.inner_text(".lead")
    page.get_by_role("link", name="Rulings").click()
    assert re.search(r"ticket\s+NCR 7", page.inner_text("#review table"))
    assert "action needed" in page.inner_text(".status")


@pytest.mark.parametrize(
    ("tally", "tables", "said"),
    [
        (make_tally(parts={None: 5_000}), "[tail]\ncritical = 1", "Too few sizes"),
        (make_tally([rejection(0, "A")] * 3, {"A": 1}, [0]), "[inspection]\npod = 1", "100%"),
        (make_tally([rejection(None)] * 2), "[baseline]\nend = 1999-01-01", "with no date"),
        (make_tally([rejection(9)] * 5, days=[-700_000, *range(99)]), "", "Suspect window"),
    ],
    ids=["no rejections", "more rejections than inspections", "undated", "stray date"],
)
def test_awkward_studies(tally, tables, said):
    result = assessed(tally, tables)
    html = render_report(result)
    assert said in html
    assert not re.search(r"NaN|\bnan\b|\binf\b|undefined|>None<", html + summary(result))
    assert summary(result).isascii()


def test_size_is_bounded():
    """Fifty years, 2,000 parts, 20,000 rejections and 3,000 files, all with long texts."""
    long = "long text " * 300
    found = [rejection(k % 18_250, f"P{k % 2_000}", k % 3 == 0, story=long) for k in range(20_000)]
    tally = make_tally(
        found,
        {f"P{k}": 5_000 for k in range(2_000)},
        range(18_250),
        review=(ReviewItem("unresolved", long, "et.csv", 2),) * 1_000,
        inputs=(Input("et.csv", "0" * 64, 1, 1),) * 3_000,
        field_names=tuple(FieldName(f"{k}.csv", f"name {k}", None, 1) for k in range(3_000)),
        findings=(Finding.warning("assessment.unknown_parts", key=long, names=[]),) * 200,
    )
    result = assessed(tally)
    assert len(render_report(result).encode()) < 2_500_000
    assert len(result_json(result)) < 7_000_000
    assert result.history.bin_days == 80
    assert all(story.crack_like for story in result.audit.stories)
