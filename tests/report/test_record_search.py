"""A run's report as an auditor uses it: offline, with markup in every field that a user fills."""

import json
import re
import shutil
import subprocess

import pytest
from playwright.sync_api import expect

from ndescope.flows import run_study
from support.browser import serious_barriers
from support.studies import form, hone, write_study

MARKUP = "</script><!--end-of-slot--><img/src=x/onerror=alert(1)>'\"{{7*7}}&amp"
FEATURE = "<b>H1"
QUOTED = json.dumps(MARKUP)
TABLES = f"""
[[exclude]]
name = {QUOTED}
reason = {QUOTED}
where = "serial_number = 'spare'"
[hardware]
feature = "<i>hole"
[similitude]
by = ["inspector"]
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Line 2 rejects two features. One passes after honing, and the other is ruled on."""
    unit = dict.fromkeys(("part_number", "serial_number", "feature_group"), MARKUP)
    marked = {**unit, **dict.fromkeys(("inspector", "method", "material", "form_version"), MARKUP)}
    rows = [
        form(MARKUP, rejected_features=f"{FEATURE}, H2", **marked),
        hone("R1", FEATURE, **marked),
        form("F4", serial_number="0007", inspected_at="2022-06-01", inspected=7),
        form("F5", serial_number="00071", inspected_at="2022-06-02"),
        form("F6", serial_number="spare", rejected_features="H9"),
        form("F7", serial_number="early", inspected_at="2020-01-01", rejected_features="H3"),
        form("F8", serial_number="nameless", part_number="", inspected=3),
        *(form(f"G{k}", serial_number=f"S{k}", inspected_at="2022-09-01") for k in range(120)),
    ]
    said = dict.fromkeys(("reason", "decided_by"), MARKUP)
    ruling = {**unit, "feature_id": "H2", "decision": "crack_like", **said}
    folder = tmp_path_factory.mktemp("search")
    settings = f"start = 2021-01-01\nwindow_reason = {QUOTED}"
    study = write_study(
        folder, {"e&t.csv": rows}, settings=settings, tables=TABLES, rulings=[ruling]
    )
    study.write_text(study.read_text("utf-8").replace('"Test"', QUOTED), "utf-8")
    run_study(study, folder / "out")
    return folder / "out"


def found(page, status):
    """The text of each row listed, once the status line says this."""
    expect(page.locator("#record-status")).to_contain_text(status)
    return page.locator("#record-results tbody tr:not(.sources)").all_inner_texts()


def test_one_box_finds_a_serial_a_form_or_a_feature(out, open_report):
    page = open_report(out / "report.html")
    box = page.locator("input[type=search]")
    box.fill("0007")
    exact, longer = found(page, "Found 1 record, with 7 inspections counted in n.")
    assert re.search(r"F4.*Counted.*exports/e&t\.csv, line 4", exact, re.DOTALL)
    assert "00071" in longer
    box.fill("f7")
    (early,) = found(page, "Found 1 record, with 0 inspections")
    assert re.search("Outside the study’s dates.*H3.*line 7", early, re.DOTALL)
    box.fill(FEATURE)
    story, first, again = found(page, "Found 2 records, with 10 inspections counted in n. Found 1")
    assert "Passed by a valid reinspection" in story
    assert ("line 2" in first, "line 3" in again) == (True, True)
    box.fill("0007 H5")
    assert ["F4" in row for row in found(page, "No record names H5")] == [True]
    box.fill("nowhere")
    assert found(page, "No record on this page matches.") == []


def test_whatever_is_copied_from_the_page_or_a_workbook_is_found(out, open_report):
    page = open_report(out / "report.html")
    box = page.locator("input[type=search]")
    for text, form_id in [
        ("A / early / H3", "F7"),
        ("0007,F4", "F4"),
        ("A · spare · H9", "F6"),
        ("“early, H3.”", "F7"),
        ("Part number A, S/N 0007", "F4"),
        ("Form F6 of 2022-01-10 00:00:00", "F6"),
        ("2022-06-02", "F5"),
        ("Rejected on a form (exports/e&t.csv, line 7).", "F7"),
        ("exports/e&t.csv\t4\t2022-06-01\tF4\tA\t0007\t\t\tinitial\tcounted", "F4"),
        ("e&t.csv line 6", "F6"),
    ]:
        box.fill(text)
        expect(page.locator("#record-results tbody tr").first, text).to_contain_text(form_id)
        expect(page.locator("#record-status")).to_contain_text("Found 1 record,")
    box.fill(f"{MARKUP} / {MARKUP} / {MARKUP} / H2")
    assert "Crack-like" in found(page, "Found 1 rejection")[0]
    box.fill("A / 9999 / H3")
    assert found(page, "No record on this page matches.") == []


def test_markup_stays_text_and_the_pages_are_accessible(out, open_report):
    page = open_report(out / "report.html")
    page.fill("input[type=search]", MARKUP)
    assert all(MARKUP in row for row in found(page, "Found 2 rejections in scope."))
    for each in (page, open_report(out / "history.html")):
        assert each.inner_text("h1") == MARKUP
        assert each.locator("img, main i").count() == 0
        assert serious_barriers(each) == []


def test_the_funnel_a_part_and_a_bar_lead_to_their_records(out, open_report):
    page = open_report(out / "report.html")
    page.get_by_role("link", name="Counted (n)").click()
    assert len(found(page, "Found 124 records, with 1,230 inspections")) == 50
    page.get_by_role("button", name="Show more (74 not shown)").click()
    assert len(found(page, "Found 124")) == 100
    page.get_by_role("link", name="Excluded:").first.click()
    assert ["F6" in row for row in found(page, "Found 1 record, with 0")] == [True]
    page.get_by_role("link", name="Crack-like (x)").click()
    assert ["H2" in row for row in found(page, "Found 1 rejection")] == [True]
    page.get_by_role("link", name="All that were read").click()
    assert len(found(page, "Found 3 records")) == 3
    page.locator("a[data-part^='<']").click()
    assert len(found(page, "Found 2 records, with 10 inspections")) == 2
    page.locator("a[data-part='']").click()
    assert len(found(page, "Found 1 record, with 3 inspections")) == 1
    bins = json.loads((out / "result.json").read_bytes())["history"]["bins"]
    page.locator(f"a[data-from='{bins[-1]['first_day']}'] path").first.click()
    found(page, "Found 120 records, with 1,200 inspections")
    expect(page.locator("#records")).to_be_in_viewport()


def test_filters_narrow_the_search_and_clear(out, open_report):
    page = open_report(out / "report.html")
    page.get_by_label("From", exact=True).fill("2022-06-01")
    page.get_by_label("To", exact=True).fill("2022-06-02")
    found(page, "Found 2 records, with 17 inspections")
    page.get_by_label("Only records that reject").check()
    found(page, "with the filters as they are set")
    page.get_by_role("button", name="Clear").click()
    expect(page.locator("#record-results")).to_be_empty()
    page.get_by_role("button", name="List all").click()
    found(page, "Found 127 records")


@pytest.mark.parametrize("name", ["report.html", "runs/000001/report.html", "history.html"])
def test_every_link_leads_to_a_file(out, name):
    links = re.findall(r'<a href="([^#"]+)"', (out / name).read_text("utf-8"))
    assert len(links) > 1
    assert [link for link in links if not ((out / name).parent / link).exists()] == []


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
def test_without_scripts_every_printed_page_names_its_run(out, open_report, tmp_path):
    page = open_report(out / "report.html", java_script_enabled=False)
    assert not page.is_visible("input[type=search]")
    page.pdf(path=tmp_path / "report.pdf")
    command = ["pdftotext", tmp_path / "report.pdf", "-"]
    *pages, _ = subprocess.run(command, capture_output=True, check=True).stdout.decode().split("\f")
    run = json.loads((out / "runs/000001/manifest.json").read_bytes())["headline"]
    stamp = rf"Run 1, {run['finished_at'][:10]} .* fingerprint {run['fingerprint'][:16]}"
    assert len(pages) > 3
    assert all(re.search(stamp, text) for text in pages)
    assert any("Sign-off" in text and "Signature" in text for text in pages)
