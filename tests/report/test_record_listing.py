"""However far records are summed to fit, the totals hold and the rejections stay."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from playwright.sync_api import expect

from ndescope.history import evidence_files
from ndescope.history.evidence_files import LedgerFiles, list_records, sample_records
from ndescope.reports.descope.record_search import pack_records, records_page
from ndescope.reports.workbooks.evidence import Evidence
from ndescope.schemas.manifest import Headline
from ndescope.schemas.record_listing import BY_FORM, EACH_RECORD, LEVELS, form_sums

RUN = Headline(
    **dict.fromkeys(("number", "inspections", "crack_like", "upper_bound", "likelihood"), 1),
    finished_at=datetime(2024, 1, 1, tzinfo=UTC),
    process_control="stable",
    concerns=(),
)


@pytest.fixture(scope="module")
def ledger():
    """400 forms of 20 holes, and two forms to a serial. Two holes share a line, as in a grid."""
    rng, rows = random.Random(1), []
    for number in range(400):
        fate, form_id = rng.choice(["counted"] * 3 + ["duplicate"]), f"{rng.getrandbits(128):x}"
        for hole in range(20):
            rejects = rng.random() < 0.01 or (number == 5 and hole < 2)
            rows.append(
                {
                    "source": "et.csv",
                    "line": 2 + len(rows) // 2,
                    "fate": fate,
                    "rule": fate,
                    "features": rng.randint(1, 3),
                    "rejections": int(rejects),
                    "problem": "",
                    "rejected_ids": [f"H{hole}"] if rejects else [],
                    "form_id": form_id,
                    "feature_id": f"H{hole}",
                    "stage": "initial",
                    "part_number": "AB"[number // 2 % 2],
                    "serial_number": f"S{number // 2}",
                    "inspected_at": datetime(2022, 1, 1) + timedelta(days=number // 20),
                }
            )
    return pl.DataFrame(rows)


def stored(ledger, folder, summaries=True):
    """In three parts, which divide some forms."""
    parts, sums = [], {}
    for place, part in enumerate(ledger.iter_slices(2_710)):
        parts.append(folder / f"{place}.parquet")
        part.write_parquet(parts[-1])
        if summaries:
            sums[parts[-1]] = folder / f"{place}-forms.parquet"
            form_sums(part).write_parquet(sums[parts[-1]])
    return LedgerFiles(parts, sums)


def rejections_of(ledger):
    return ledger.filter(rejections=1).with_columns(
        feature_group=pl.lit(None, pl.String),
        story=pl.format("Rejected on form {}.", "form_id"),
        rejected_at="inspected_at",
        outcome=pl.lit("cleared"),
        crack_like=pl.col("line") > 3_500,
    )


def totals(rows):
    sums = Counter()
    for row in rows.iter_rows(named=True):
        for name in ("records", "features", "rejections"):
            sums[row["fate"], row["part_number"], name] += row.get(name, 1)
    return sums


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    ("most", "level"), [*zip((8_000, 7_999, 450, 200, 140, 5), LEVELS, strict=True)]
)
def test_each_level_adds_up_to_the_ledger(ledger, tmp_path, most, level, shuffled):
    rows = ledger.sample(fraction=1, shuffle=True, seed=1) if shuffled else ledger
    listing = list_records(stored(rows, tmp_path, summaries=not shuffled), most)
    assert (listing.level, listing.rows.height <= most) == (level, True)
    assert totals(listing.rows) == totals(ledger)
    if level.keeps_rejecting_records:
        kept = listing.rows.filter(pl.col("rejections") > 0)["line", "form_id", "rejected_ids"]
        rejecting = ledger.filter(rejections=1)["line", "form_id", "feature_id"]
        assert sorted(kept.rows()) == sorted(rejecting.rows())


def test_saved_sums_give_what_the_ledger_gives_without_reading_it(ledger, tmp_path):
    files = stored(ledger, tmp_path)
    plain = list_records(LedgerFiles(files.parts, {}), 1_000)
    for part in files.parts:
        pl.read_parquet(part).select("line").write_parquet(part)
    assert list_records(files, 1_000).rows.equals(plain.rows)
    assert plain.rows.filter(rejections=0)["form_id"].n_unique() == 400
    assert plain.rows.filter(rejections=0).height < 403


def test_the_sample_is_seeded_fair_and_the_same_however_it_is_read(ledger, tmp_path, monkeypatch):
    files = stored(ledger, tmp_path)
    first, *others = (sample_records(files, f"seed {k}") for k in range(20))
    assert first.unique().height == 59
    assert not first.equals(others[0])
    # Uniform lines from 2 to 4,001 have a standard deviation of 1,155.
    assert pl.concat(others)["line"].mean() == pytest.approx(
        2_001, abs=3 * 1_155 / (19 * 59) ** 0.5
    )
    monkeypatch.setattr(evidence_files, "MAX_ROWS_LISTED", 10)
    assert sample_records(files, "seed 0").equals(first)


def test_a_smaller_page_sums_records_before_it_cuts_any_rejection(ledger, tmp_path):
    listing, rejections = list_records(stored(ledger, tmp_path)), rejections_of(ledger)
    index, seen = pack_records(listing, rejections, 10**6), []
    while index.rejections_held == rejections.height:
        seen.append((index.level, index.has_stories))
        room = len(index.packed) - 1
        index = pack_records(listing, rejections, room)
        assert (len(index.packed) <= room, index.records) == (True, 8_000)
    assert seen[:2] == [(EACH_RECORD, True), (BY_FORM, True)]
    assert seen[-2:] == [(LEVELS[-1], True), (LEVELS[-1], False)]


def test_the_index_gives_way_to_a_large_page(ledger, tmp_path, monkeypatch):
    listing, rejections = list_records(stored(ledger, tmp_path)), rejections_of(ledger)
    index = pack_records(listing, rejections, 10**6)
    files = evidence_files.EvidenceFiles(Evidence(RUN, None, listing, rejections, None), index, b"")
    page = "x" * (5_000_000 - 80_000) + "<!--slot records--><!--end of slot-->"
    report = files.report(page, "top")
    assert (len(report) < 4_950_000, b"summed here by" in report) == (True, True)
    monkeypatch.setattr(evidence_files, "_LARGEST_KEPT_INDEX", 1_000)
    assert b"ndescope export 1" in files.report(page, "kept")


def test_a_summed_page_finds_forms_and_rejections_and_says_where_the_rest_is(
    ledger, tmp_path, open_report
):
    index = pack_records(
        list_records(stored(ledger, tmp_path), 1_000), rejections_of(ledger), 10**6
    )
    (tmp_path / "records.html").write_text(records_page("Test", RUN, index), "utf-8")
    page = open_report(tmp_path / "records.html")
    assert "summed here by form" in page.inner_text("main")
    page.fill("input[type=search]", ledger["form_id"][100])
    expect(page.locator("#record-status")).to_contain_text("Found 20 records")
    expect(page.locator("#record-results")).to_contain_text("H1et.csv, line 52")
    expect(page.locator("#record-results")).to_contain_text("et.csv, from line 53")
    page.fill("input[type=search]", "nowhere")
    expect(page.locator("#record-status")).to_contain_text("ndescope explain")
