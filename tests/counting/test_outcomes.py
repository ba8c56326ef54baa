"""The outcomes of rejections and their rulings, counted by hand from docs/methods/counting.md."""

import pytest

from ndescope.schemas import InputError
from support.studies import counts_of, form, hole, hone, ruling, tally_of, warnings_of

REJECTED = form("1", rejected_features="H1", inspected_at="2022-01-10 12:00:00")


def counted(form_id, rejected, **fields):
    return form(form_id, features_rejected=rejected, **fields)


def test_hone_follows_its_rejection_into_and_out_of_the_window(tmp_path):
    rows = [
        REJECTED,
        hone("2", "H1", inspected_at="2023-01-01"),
        form("3", serial_number="2", inspected_at="2021-12-31", rejected_features="H1"),
        hone("4", "H1", serial_number="2", rejected_features="H1"),
    ]
    tally = tally_of(tmp_path, rows, settings="start = 2022-01-01\nend = 2022-12-31")
    assert counts_of(tally) == (10, 1, 0, 1, 0, 0)


def test_hone_rejection_counts_though_an_edit_erased_the_initial_one(tmp_path):
    edit = form("1", updated_at="2022-02-01")
    rows = [REJECTED, edit, hone("2", "H1", rejected_features="H1")]
    assert counts_of(tally_of(tmp_path, rows)) == (10, 1, 1, 0, 0, 1)


def test_rulings_change_x_but_not_the_outcomes_and_are_listed(tmp_path):
    rows = [form("1", rejected_features="H1,H2,H3"), hone("2", "H1,H2,H3", rejected_features="H3")]
    rulings = [ruling("h1", "crack_like"), ruling("H2", "Crack-like")]
    rulings.append(ruling("H3", "cleared", decided_on="2022-01-12"))
    tally = tally_of(tmp_path, rows, rulings=[*rulings, rulings[0]])
    assert counts_of(tally) == (10, 3, 1, 2, 0, 2)
    assert tally.review_totals == {"ruling": 3}
    assert [rule.crack_like_without for rule in tally.rules[-2:]] == [2, 1]
    story = tally.rejections.filter(feature_id="H3")["story"].item()
    assert story == (
        "Rejected on form 1 of 2022-01-10 (exports/et.csv, line 2). "
        "Rejected after honing on form 2 of 2022-01-12 (exports/et.csv, line 3). "
        "Ruled cleared by MRB on 2022-01-12: Sectioned."
    )


def test_ruling_without_an_id_decides_one_unnamed_rejection(tmp_path):
    tally = tally_of(tmp_path, [counted("1", 3)], rulings=[ruling("", "cleared")] * 2)
    assert counts_of(tally) == (10, 3, 0, 0, 3, 2)


def test_ruling_on_a_rejection_out_of_scope_changes_nothing(tmp_path):
    rows = [REJECTED, form("2", serial_number="2", inspected_at="2023-01-01")]
    rulings = [ruling("H1", "crack_like")]
    tally = tally_of(tmp_path, rows, settings="start = 2023-01-01", rulings=rulings)
    assert tally.counts.crack_like == 0
    assert "changes nothing" in tally.review[0].what


def test_clearing_ruling_older_than_its_rejection_is_stale(tmp_path):
    rulings = [ruling("H1", "cleared", decided_on="2021-06-01")]
    tally = tally_of(tmp_path, [REJECTED], rulings=rulings)
    (concern,) = warnings_of(tally)
    assert (tally.counts.crack_like, "rulings.csv, line 2" in concern) == (1, True)


@pytest.mark.parametrize(
    ("rulings", "words"),
    [
        ([ruling("H2", "cleared")], 'line 2: this ruling matches no rejection .* "H2"'),
        ([ruling("H1", "cleared", serial_number="001")], 'matches no rejection .* "001"'),
        (
            [ruling("H1", "cleared", reason=" ")],
            'line 2, column "reason": this ruling has no reason',
        ),
        ([ruling("H1", "fine")], 'column "decision": "fine" is not a decision'),
        ([ruling("H1", "cleared", decided_on="soon")], '"soon" is not a date'),
        ([ruling("H1", "cleared"), ruling("h1", "crack_like")], r"\(lines 2, 3\) conflict"),
    ],
)
def test_bad_ruling_stops_the_run(tmp_path, rulings, words):
    with pytest.raises(InputError, match=f"rulings.csv.*{words}"):
        tally_of(tmp_path, [REJECTED], rulings=rulings)


def test_each_feature_has_its_largest_size_once(tmp_path):
    rows = [
        hole("1", "H1", "reject", flaw_size="0.03"),
        hole("2", "H1", "reject", flaw_size="0.05", stage="post_hone"),
        hole("1", "H2", "report", flaw_size="0.01"),
        hole("3", "h2", "report", flaw_size="0.012"),
        hole("1", "H3", "reject"),
    ]
    tally = tally_of(tmp_path, rows)
    assert tally.sizes.rows() == [(0.012, False, False), (0.05, True, True)]
    assert tally.largest_uncounted_at.endswith(" / h2 (exports/et.csv, line 5)")


def test_quarantined_records_add_nothing_and_their_rejections_stay_unresolved(tmp_path):
    rows = [
        form("sound"),
        form("no rejection", "many", serial_number="2"),
        form("shows one", serial_number="3", inspected_at="soon", rejected_features="H1"),
        hone("cannot clear it", "H1", serial_number="3"),
        form("might hide two", serial_number="4", features_rejected="2?"),
        hole("might hide one", "H1", "RJCT", serial_number="5"),
        form("", serial_number="6", rejected_features="H1"),
    ]
    files = {"a.csv": rows, "exported again.csv": rows}
    tally = tally_of(tmp_path, files, settings='on_invalid = "quarantine"')
    assert counts_of(tally) == (10, 5, 0, 0, 5, 5)
    assert tally.review_totals["quarantined"] == 10
    assert any('column "result", "RJCT" is not a known' in item.what for item in tally.review)


def test_quarantined_records_count_for_all_that_they_could_stand_for(tmp_path):
    rows = [
        form("sound"),
        form("nine and one", serial_number="2", rejected_features="H1-H9, ???"),
        form("five", serial_number="3", features_rejected="2 or 5"),
        *(form("", count, serial_number="", rejected_features="H1") for count in (4, 8)),
    ]
    tally = tally_of(tmp_path, rows, settings='on_invalid = "quarantine"')
    assert counts_of(tally) == (10, 17, 0, 0, 17, 17)
