"""The pages of the demo and of awkward studies, in a browser."""

import csv
import json

import pytest
from pytest import approx

from ndescope.cli import main
from support.browser import serious_barriers

HOSTILE = "</script><img src=x onerror=alert(1)>'] + {{7*7}}"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    assert main(["demo", "pod", "--out", str(out)]) == 0
    return out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "charts", "phrases"),
    [
        (".", 2, ["0.254", "nasa", "1.15%", "Summary specification", "Inspections are blind"]),
        ("signal", 6, ["0.1256", "251.4", "outlier", "Moving the threshold"]),
        ("demonstration", 1, ["0.075 to 0.1 in", "table I", "73 of 76"]),
        ("design", 1, ["60 flaws", "Facility C"]),
    ],
)
def test_demo_pages(demo, open_report, folder, charts, phrases):
    page = open_report(demo / folder / "report.html", viewport={"width": 390, "height": 800})
    text = page.inner_text("body")
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert page.locator(".chart > svg").count() == charts
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert serious_barriers(page) == []


def test_result_holds_the_curve_for_other_programs(demo):
    result = json.loads((demo / "result.json").read_text("utf-8"))
    curve = result["inspectors"][0]["curve"]
    assert (result["bound"], result["detectable_size"]) == ("nasa", approx(0.254, abs=5e-4))
    assert (curve["link"], curve["log_size"], curve["ceiling"]) == ("logit", False, 1)
    assert (curve["intercept"], curve["slope"]) == approx((-4.06, 38.06), rel=0.005)


def test_orders_show_no_size_and_start_no_formula(cli, tmp_path):
    roster = tmp_path / "roster.csv"
    roster.write_text("Facility,Inspector\nA,=1+1\n", encoding="utf-8")
    assert (
        cli("pod", "design", "--a50", 2, "--a90", 3, "--roster", roster, "--out", tmp_path)[0] == 0
    )
    with (tmp_path / "orders.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["facility", "inspector", "order", "specimen"]
    assert (len(rows), rows[0]["inspector"]) == (120, "'=1+1")


def test_users_text_stays_text(pod, tmp_path, open_report):
    lines = [f"{n},{who},{n + n % 3}" for n in range(12) for who in (HOSTILE, "constructor")]
    flags = ("--size", "size", "--signals", "mV", "--inspector", "who", "--threshold", "5")
    table = "\n".join(["size,who,mV", *lines])
    assert pod("signal", table, *flags, "--units", HOSTILE, "--title", HOSTILE)[0] == 0
    page = open_report(tmp_path / "out" / "report.html")
    assert page.inner_text("h1") == HOSTILE
    assert page.locator("img").count() == 0


@pytest.mark.parametrize(
    ("command", "flags", "words"),
    [
        ("hitmiss", "--calls y", "All calls are hits"),
        ("signal", "--signals y --threshold 1", "A line needs"),
        ("demonstrate", "--calls y --requalify 1 2", "27 more"),
    ],
)
def test_a_study_with_no_size_still_gets_its_report(pod, tmp_path, command, flags, words):
    _, printed, result = pod(command, "x,y\n1,1\n2,1", "--size", "x", *flags.split())
    assert result["detectable_size"] is None
    assert words in printed
    assert words in (tmp_path / "out" / "report.html").read_text("utf-8")
