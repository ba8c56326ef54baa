"""From a tally to a result. Oracles: the case study's figures and closed forms."""

import json
from datetime import date

import numpy as np
import pytest
from scipy import stats

from ndescope.reports.result_json import result_json
from ndescope.schemas import InputError
from ndescope.schemas.concern_codes import CONCERN_CODES
from ndescope.schemas.tally import FateTotal
from support.tallies import assessed, attest, codes, make_tally, paper_rejections, rejection

PAPER, CLEAN = make_tally(paper_rejections()), make_tally()
POOLED, OF_B, OF_A = 3.52107e-4, 9.77021e-4, 1 - 0.05 ** (1 / 10_756)


def statuses(result):
    return {item.item: item.status for item in result.checklist}


def test_the_case_study():
    result = assessed(PAPER, "[hardware]\nfeature = 'hole'\nfeatures_per_part = 100")
    written = json.loads(result_json(result))
    assert written["risk"]["upper_bound"] == pytest.approx(POOLED, rel=1e-5)
    assert [part["part_number"] for part in written["parts"]] == ["A", "B", "C"]
    assert written["parts"][1]["upper_bound"] == pytest.approx(OF_B, rel=1e-5)
    assert written["process_control"]["status"] == "stable"
    assert written["similitude"]["worst"]["value"] == "B"
    assert codes(result) == ["dissimilar", "rollup", "open_items"]
    assert "All six crack-like rejections are on part number B" in result.concerns[0].text
    # 1 - (1 - b)**100 is 9.312%, where b is the bound for 6 in 12,118. It is printed rounded up.
    assert "far above the risk per hole. It is up to 9.32%" in result.concerns[1].text


def test_row_order_changes_nothing():
    assert assessed(make_tally(paper_rejections()[::-1])) == assessed(PAPER)


def test_context_follows_the_formulas():
    tables = """
        [hardware]
        features_per_part = { a = 90, B = 120, Z = 5 }
        parts_per_vehicle = { A = 2, B = 1 }
        [inspection]
        pod = 0.8
        share_kept = 0.25
    """
    result = assessed(PAPER, tables)
    expected = {
        "per_part": 1 - (1 - POOLED) ** 120,
        "per_part_unpooled": 1 - (1 - OF_B) ** 120,
        "per_vehicle": 1 - (1 - POOLED) ** 300,
        "per_vehicle_unpooled": 1 - (1 - OF_A) ** 180 * (1 - OF_B) ** 120,
        "missed_flaws": POOLED / 0.8,
        "reduced_inspection": POOLED * 0.8,
        "one_more_crack": stats.beta.ppf(0.95, 8, 33_623),
        "all_initial_rejections": stats.beta.ppf(0.95, 86, 33_545),
    }
    found = {name: getattr(result.context, name).upper_bound for name in expected}
    assert found == pytest.approx(expected, rel=1e-5)
    assert result.risk.relative_risk == 5
    assert result.audit.rules[0].upper_bound_without == pytest.approx(
        stats.beta.ppf(0.95, 21, 34_610)
    )
    assert all(name in " ".join(result.warnings) for name in ('"Z"', '"C"'))


def test_no_rate_of_reportable_indications_is_claimed_where_none_is_recorded():
    assert assessed(CLEAN).context.reported.rate == 55 / 33_630
    silent = make_tally(daily=CLEAN.daily.with_columns(reported=0))
    assert assessed(silent).context.reported is None
    assert assessed(silent, '[values.result]\nreport = "R"').context.reported.count == 0


def test_a_burst_is_dated():
    result = assessed(make_tally([rejection(500 + k, "ABC"[k % 3]) for k in range(6)]))
    window = result.process_control.window
    assert (window.first_day, window.last_day) == (date(2022, 5, 16), date(2022, 5, 25))
    assert codes(result) == ["unstable", "open_items"]


def test_rejections_with_no_date_or_no_inspections_stay_in_the_bound():
    found = [rejection(None), rejection(-4_000), rejection(550, "D"), rejection(900, "A")]
    result = assessed(make_tally(found, days=[*range(500), *range(600, 1_100)]))
    assert result.risk.crack_like == 4
    assert (result.process_control.undated, result.process_control.moved) == (1, 2)
    assert sum(each.crack_like for each in result.history.bins) == 3
    assert (result.parts[3].upper_bound, result.similitude.worst.value) == (1, "B")
    assert codes(result).count("unmatched_rejections") == 2


def test_a_stray_date_moves_no_bin():
    usual = assessed(PAPER).history.bins
    result = assessed(make_tally(paper_rejections(), days=[-40_003, *range(0, 1100, 2)]))
    assert [each.first_day for each in result.history.bins[1:]] == [b.first_day for b in usual]
    assert "stray_dates" in codes(result)


def test_later_data_is_judged_against_the_frozen_counts():
    tally = make_tally([rejection(600 + 60 * k) for k in range(8)])
    result = assessed(tally, "[baseline]\nend = 2022-07-04\ninspections = 50000\ncrack_like = 2")
    check = result.process_control.baseline
    table = [[2, 49_998], [8, check.later_inspections - 8]]
    assert check.later_inspections == 275 * 61
    assert check.p_value == pytest.approx(stats.fisher_exact(table, "less").pvalue)
    assert result.history.charts["p"].centre == 2 / 50_000
    assert "above_baseline" in codes(result)
    assert "frozen at 2 in 50,000" in result.warnings[0]


def test_process_changes():
    changes = "".join(
        f'[[process_changes]]\ndate = {year}-01-01\ndescription = "New drill"\n'
        for year in (2025, 2019, 2021)
    )
    result = assessed(CLEAN, changes + attest("predictive"), "end = 2024-06-30")
    assert [c.effect for c in result.study.process_changes] == [
        "earlier",
        "restarts",
        "after_window",
    ]
    assert "process_change" in codes(result)
    assert statuses(result)["predictive"] == "open"


def test_other_fields_and_mixed_records():
    split = [("a", 3_630, 6, 6), ("b", 30_000, 0, 0)]
    groups = dict.fromkeys(["inspector", "method", "material"], split)
    tally = make_tally([rejection(180 * k, "ABC"[k % 3]) for k in range(6)], groups=groups)
    result = assessed(tally, '[similitude]\nby = "inspector"')
    assert result.similitude.status == "no_difference_found"
    assert codes(result)[:3] == ["dissimilar", "mixed_methods", "mixed_materials"]
    assert "on inspector a" in result.concerns[0].text


def test_nothing_is_ticked_by_default():
    settled = {item for item, status in statuses(assessed(CLEAN)).items() if status != "open"}
    assert settled == {"inspection_data", "hone_limits", "sample_size", "sizing_calibration"}


def test_attestations_close_items_but_never_overrule_data():
    words = attest(*(item for item, s in statuses(assessed(CLEAN)).items() if s == "open"))
    assert codes(assessed(CLEAN, words)) == []
    result = assessed(PAPER, words + '[hardware]\nproduct_form = "weld"')
    still_open = {"aggregation", "hone_limits", "wrought"}
    assert {i for i, s in statuses(result).items() if s == "open"} == still_open


@pytest.mark.parametrize(
    ("material", "flagged"),
    [("A356 Casting", True), ("Ti_forged", True), ("Newcastle 7075", False)],
)
def test_a_materials_name_can_put_it_outside_the_method(material, flagged):
    tally = make_tally(groups={"material": [(material, 33_630, 0, 0)]})
    assert ("outside_method" in codes(assessed(tally))) == flagged


def test_missing_records_lead_the_concerns():
    tally = make_tally(
        [rejection(3, "A", outcome="unresolved")],
        {"A": 4_999},
        fates=(FateTotal("quarantined", "", 3, 0, 0),),
        review_totals={"erased": 1, "vanished": 2, "unresolved": 1},
    )
    found = codes(assessed(tally, "[planning]\ntarget = 1e-4"))
    assert found[:3] == ["quarantined", "vanished", "erased"]
    assert found[3:] == ["too_few_inspections", "above_target", "unresolved", "open_items"]
    assert set(found) <= set(CONCERN_CODES)


def test_unsized_cracks_are_in_the_tails_bound():
    sizes = 0.01 + np.random.default_rng(0).exponential(0.005, 60)
    found = [rejection(18 * k, "A", k < 3, flaw_size=size) for k, size in enumerate(sizes)]
    found += [rejection(5), rejection(900, flaw_size=0.0), rejection(9, crack_like=False)]
    estimate = assessed(make_tally(found), "[tail]\nthreshold = 0.01\ncritical = 0.5").tail
    assert (estimate.exceedances, estimate.unsized) == (60, 2)
    assert estimate.upper_bound >= stats.beta.ppf(0.95, 3, 33_628)


@pytest.mark.parametrize(
    ("tables", "named"),
    [
        ("[inspection]\npod = 90", "pod"),
        ("[hardware]\nfeatures_per_part = { A = 0 }", "features_per_part"),
        ("[hardware]\nparts_per_vehicle = 3", "features_per_part"),
        ("[tail]\ncritical = 1\nthreshold = 2", "threshold"),
        ("[baseline]\nend = 2022-01-01\ncrack_like = 2", "inspections"),
        (attest("sample_size"), "sample_size"),
        (attest("wrought").replace("Memo 7", " "), "evidence"),
    ],
)
def test_bad_keys(tables, named):
    with pytest.raises(InputError, match=named):
        assessed(CLEAN, tables)
