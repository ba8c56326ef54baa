"""The simulated factory against the case study of NASA/TM-20250004074, sections 7.2.1 and 7.2.2."""

import csv
import hashlib
import json

import duckdb
import polars as pl
import pytest

from ndescope.cli import main
from ndescope.fixtures.factory_files import factory_files
from support.browser import printed_pages
from support.studies import check_study


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(out)]) == 0
    return out


def test_demo_arrives_at_the_papers_result(demo):
    result = json.loads((demo / "result.json").read_bytes())
    assert result["counts"] == {
        "inspections": 33_630,
        "initial_rejections": 85,
        "rejected_after_hone": 5,
        "cleared": 79,
        "unresolved": 1,
        "crack_like": 6,
    }
    parts = [(p["part_number"], p["inspections"], p["crack_like"]) for p in result["parts"]]
    assert parts == [("A", 10_756, 0), ("B", 12_118, 6), ("C", 10_756, 0)]
    assert result["risk"]["upper_bound"] == pytest.approx(3.52107e-4, rel=1e-5)
    assert (round(result["risk"]["nines"], 2), result["risk"]["likelihood"]) == (3.45, 2)
    assert "simulated" in (demo / "report.html").read_text("utf-8")


def test_raw_data_has_the_papers_shape(demo):
    raw = pl.read_parquet(demo / "ledger.parquet").filter(stage="initial")
    assert raw["features"].sum() == 54_807
    assert raw["rejections"].sum() / 54_807 > 0.02
    assert (raw["part_number"].n_unique(), raw["inspected_at"].dt.year().n_unique()) == (6, 5)
    assert (raw["form_version"].min(), raw["form_version"].max()) == ("1.0", "5.0")
    assert raw["fate"].n_unique() == 7


def test_rejections_file_tells_the_oversize_holes_story(demo):
    with (demo / "rejections.csv").open(encoding="utf-8-sig", newline="") as file:
        rejections = list(csv.DictReader(file))
    (ruled,) = [row for row in rejections if row["decision"]]
    assert (len(rejections), ruled["outcome"], ruled["crack_like"]) == (85, "unresolved", "true")
    assert "past the drawing limit" in ruled["story"]


def test_the_rule_on_hones_finds_the_sixth_crack_with_no_ruling(demo):
    study = demo / "unruled.toml"
    study.write_text((demo / "study.toml").read_text().replace("adjudications =", "# "))
    counts = check_study(study).counts
    assert (counts.inspections, counts.initial_rejections, counts.crack_like) == (33_630, 85, 6)


def test_demo_raises_only_what_the_paper_leaves_open(demo):
    result = json.loads((demo / "result.json").read_bytes())
    assert [each["code"] for each in result["concerns"]] == ["dissimilar", "rollup", "open_items"]
    assert result["warnings"] == []


def test_report_agrees_with_itself_and_gives_the_reason_for_its_dates(demo, open_report):
    page = open_report(demo / "report.html", java_script_enabled=False)

    def row(name):
        return page.locator("tr", has=page.get_by_role("link", name=name)).inner_text()

    assert "5 failed again" in row("Reinspection after honing")
    assert row("Passed by a valid reinspection").split("\t")[1] == "79"
    text = page.inner_text("main")
    assert "cleared them (79)" in text
    assert "were frozen from 2021 on" in text
    assert "lowers it by 86%" in page.locator("tr", has_text="Outside the study").first.inner_text()


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_report_prints_a_board_sheet_and_at_most_seven_pages(demo, open_report, paper):
    pages = printed_pages(open_report(demo / "report.html"), paper)
    sheet = " ".join(pages[0].split())
    assert len(pages) <= 7
    said = ("at most 1 in 1,000 holes, and 1 in 12 physical parts", "1 more crack", "0.0353%")
    assert [text for text in (*said, "too few cracks", "Signature") if text not in sheet] == []


def test_warehouse_keeps_raw_text_with_its_file_line_and_hash(demo):
    export = (demo / "exports/et_2021.csv").read_bytes()
    tenth_line = next(csv.reader([export.decode().splitlines()[9]]))
    with duckdb.connect(demo / "warehouse.duckdb", read_only=True) as warehouse:
        found = warehouse.sql(
            """select _sha256, "Form ID", "S/N" from raw
            where _file = 'exports/et_2021.csv' and _line = 10"""
        ).fetchall()
    assert found == [(hashlib.sha256(export).hexdigest(), tenth_line[0], tenth_line[7])]


def test_generator_is_seeded(demo):
    assert all((demo / name).read_bytes() == content for name, content in factory_files().items())


@pytest.mark.usefixtures("no_charts")
def test_demo_keeps_the_users_edits_and_fail_on_exits_3_after_writing(demo, tmp_path, cli):
    study = tmp_path / "study.toml"
    study.write_text((demo / "study.toml").read_text().replace("2023-12-31", "2023-06-30"))
    status, said = cli("demo", "--out", tmp_path)
    assert (status, "Kept your" in said, "33,630" in said) == (0, True, False)
    assert cli("run", study, "--out", tmp_path / "a", "--fail-on", "unstable,open-items")[0] == 3
    assert (tmp_path / "a/report.html").exists()
    assert cli("run", study, "--out", tmp_path / "b", "--fail-on", "wobbly")[0] == 2
