"""Rows that are two records, and forms that are one. Oracle: what a person reads off each."""

from datetime import datetime

import pytest

from support.shapes import CODES, GRID, PER_HOLE, UNIT, computed

AFTER = 'post_hone_result = ["After"]\n'
COUNTS = 'features_inspected = ["Qty"]\nfeatures_rejected = ["Bad"]\n'
LISTS = 'inspected_features = ["Done"]\nrejected_features = ["Rejected"]\n'
START = ["A", "7", "2024-03-14"]
QUARANTINE = 'on_invalid = "quarantine"'
FORM = 'layout = "form"'
LABELS = [["Part No:", "A", "S/N:", "7"], ["Date:", "2024-03-14"]]


def rows_of(header, *rows):
    """Rows for a part, each given as its cells joined by bars."""
    return {
        "et.csv": [
            ["Part No", "S/N", "Date", *header.split("|")],
            *(START + r.split("|") for r in rows),
        ]
    }


def calls_of(records, *more):
    return records.select("features", "rejections", *more).rows()


def test_a_reinspection_in_the_row_of_a_whole_form_covers_what_it_rejected(mapped):
    files = rows_of(
        "Qty|Rejected|After|On", *(f"9|H1, H2|{a}|2024-03-20" for a in ("Accept", "Reject"))
    )
    fields = (
        'features_inspected = ["Qty"]\nrejected_features = ["Rejected"]\npost_hone_at = ["On"]\n'
    )
    honed = mapped(files, "", UNIT + fields + AFTER)[0].filter(stage="post_hone")
    assert honed.select("line", "features", "rejected_ids").rows() == [
        (2, 2, None),
        (3, 2, ["H1", "H2"]),
    ]
    assert set(honed["inspected_at"].dt.day()) == {20}


def test_the_one_result_after_honing_answers_for_every_rejection_of_its_row(mapped):
    expected = {
        "||9|3|||Reject": (3, 3),
        "||9|3|||Accept": (3, 0),
        "||9||||Reject": (1, 1),
        "|||2|||Reject": (2, 2),
        "|Reject|9|2|||Reject": (2, 2),
        "|Reject|||H1-H5|H1, H2|Reject": (2, 2),
        "|Reject|||||Accept": (1, 0),
        "H4|Reject|9|2||H4, H5|Accept": (1, 0),
    }
    files = rows_of("Hole|Result|Qty|Bad|Done|Rejected|After", *expected)
    honed = mapped(files, "", PER_HOLE + COUNTS + LISTS + AFTER)[0].filter(stage="post_hone")
    assert calls_of(honed) == list(expected.values())
    assert honed["result"].to_list() == [None] * 6 + ["pass"] * 2
    assert honed["features_inspected"].to_list() == [3, 3, 1, 2, 2, 2, None, None]
    assert set(honed["inspected_at"]) == {datetime(2024, 3, 14)}


def test_a_reinspection_takes_no_size_or_indication_from_its_row(mapped):
    files = rows_of("Hole|Result|Size|Noted|Which|After", "1|Reject|0.1|1|H2|Accept")
    fields = 'flaw_size = ["Size"]\nfeatures_reported = ["Noted"]\nreported_features = ["Which"]\n'
    records, _ = mapped(files, "", PER_HOLE + fields + AFTER)
    assert records.select("flaw_size", "reported").rows() == [(0.1, 1), (None, 0)]


def test_the_result_beside_a_grid_answers_for_the_cells_that_were_rejected(mapped):
    rows = ["Accept|Reject|Reject|Accept", "Accept|Accept|Accept|Reject", "Reject|Accept|Accept|"]
    records, _ = mapped(rows_of("Hole 1|Hole 2|Hole 3|After", *rows), GRID, PER_HOLE + AFTER)
    assert records.filter(stage="post_hone").select("line", "feature_id", "result").rows() == [
        (2, "Hole 2", "pass"),
        (2, "Hole 3", "pass"),
        (3, "Hole 1", "reject"),
    ]


def test_a_reinspection_is_no_sounder_than_its_row(mapped):
    rows = ["9|H1|huh|", "many|H2|Accept|", "9|H3|Accept|soon", "9|H4||soon", "9|H5|Accept|"]
    fields = (
        'features_inspected = ["Qty"]\nrejected_features = ["Rejected"]\npost_hone_at = ["On"]\n'
    )
    records, _ = mapped(
        rows_of("Qty|Rejected|After|On", *rows), "", UNIT + fields + AFTER, settings=QUARANTINE
    )
    is_quarantined = records["problem"].is_not_null().to_list()
    assert is_quarantined[:5] == [False, True, False, True, False]
    assert is_quarantined[5:] == [True, True, True, False]
    # A result that cannot be read may be a rejection, and inspects nothing.
    assert calls_of(records[5:]) == [(0, 1), (1, 0), (1, 0), (1, 0)]


def form(labels, header, *rows):
    cells = [[], header.split("|"), *(row.split("|") for row in rows)]
    return [*LABELS, *([f"{name}:", value] for name, value in labels.items()), *cells]


@pytest.mark.parametrize(
    ("labels", "rows", "calls"),
    [
        ({"Qty": "4"}, ["H1|Note", "H2|Reject"], [(4, 1, 1, 7)]),
        ({"Done": "H1-H6"}, ["H1|Reject", "H2|Reject", "H3|Note"], [(6, 2, 1, 6)]),
        ({"Qty": "9", "Bad": "3"}, ["H1|Reject", "H2|Reject"], [(9, 3, 0, 7)]),
        ({"Qty": "9"}, ["|Reject", "|Reject", "H3|Note"], [(9, 2, 1, 6)]),
        ({"Qty": "9", "Rejected": "H7"}, ["H1|Reject", "|"], [(9, 2, 0, 7)]),
        ({"Qty": "3"}, ["H1|Accept", "H2|Reject"], [(1, 0, 0, 6), (1, 1, 0, 7)]),
        ({"Qty": "9"}, ["H1|", "H2|Reject"], [(0, 0, 0, 6), (1, 1, 0, 7)]),
        ({"Qty": "9"}, ["H1|", "|Reject"], [(0, 0, 0, 6), (9, 1, 0, 7)]),
        ({"Qty": "9"}, ["H1|Accept", "|huh"], [(1, 0, 0, 6), (9, 1, 0, 7)]),
        ({"Qty": "9", "Stage": "post_hone"}, ["H1|Accept"], [(1, 0, 0, 7)]),
    ],
)
def test_a_form_is_one_record_only_if_it_lists_its_indications(mapped, labels, rows, calls):
    fields = PER_HOLE + COUNTS + LISTS + 'stage = ["Stage"]'
    files, codes = {"f.csv": form(labels, "Hole|Result", *rows)}, CODES + 'report = ["Note"]'
    records, _ = mapped(files, FORM, fields, codes, settings=QUARANTINE)
    assert calls_of(records, "reported", "line") == calls


def test_each_form_has_its_largest_flaw_and_the_sum_of_its_reinspections(mapped):
    rows = ["H1|Reject|0.1|Accept", "H2|Reject|0.3|Reject"]
    files = {f"{n}.csv": form({"Qty": 4 + n}, "Hole|Result|Size|After", *rows) for n in range(8)}
    fields = PER_HOLE + AFTER + 'features_inspected = ["Qty"]\nflaw_size = ["Size"]'
    records, _ = mapped(files, FORM, fields)
    assert calls_of(records.filter(stage="initial"), "flaw_size") == [
        (4 + n, 2, 0.3) for n in range(8)
    ]
    assert calls_of(records.filter(stage="post_hone")) == [(1, 0), (1, 1)] * 8


def test_reinspections_of_listed_rejections_are_one_record_too(mapped):
    files = {
        "f.csv": form({"Qty": "4"}, "Rejected|Bad|After", "H1|1|Accept", "H2|1|Reject", "H3|1|")
    }
    records, _ = mapped(files, FORM, UNIT + COUNTS + LISTS + AFTER)
    assert calls_of(records, "features_rejected") == [(4, 3, 3), (2, 1, 1)]


def test_a_row_with_only_a_size_leaves_a_form_whole_and_its_rejections_unnamed(mapped):
    files = {"f.csv": form({"Qty": "9", "Bad": "1"}, "Hole|Result|Size", "H1|Accept|", "||0.2")}
    records, warnings = mapped(files, FORM, PER_HOLE + COUNTS + LISTS + 'flaw_size = ["Size"]')
    assert calls_of(records, "rejected_features") == [(9, 1, None)]
    assert 'the form gives "1", but 0 features were read as rejected' in warnings


@pytest.mark.parametrize(
    ("count", "features"),
    [("coalesce(Qty, Old)", [9]), ("concat(Qty, left(Hole, 0))", [1, 1]), ("'9'", [1, 1])],
)
def test_a_count_is_a_label_only_if_it_is_computed_from_labels_alone(mapped, count, features):
    files = {"f.csv": form({"Qty": "9"}, "Hole|Result", "H1|Reject", "H2|Reject")}
    files["old.csv"] = form({"Old": "9", "Qty": "9"}, "Hole|Result", "H1|Reject")
    fields = PER_HOLE + 'features_inspected = ["X"]'
    records, _ = mapped(files, f"{FORM}\n{computed(count)}", fields)
    assert records.filter(source="data/f.csv")["features"].to_list() == features


def test_a_count_computed_from_a_label_that_the_form_lacks_is_taken_once(mapped):
    files = {"new.csv": form({"Qty": "9"}, "Result|Size", "Reject|0.1", "Reject|0.2")}
    files["old.csv"] = form({"Old": "5"}, "Result|Size", "Reject|0.1", "Accept|0.2")
    fields = PER_HOLE + 'features_inspected = ["X"]\nflaw_size = ["Size"]'
    records, _ = mapped(files, f"{FORM}\n{computed('coalesce(Qty, Old)')}", fields)
    assert calls_of(records) == [(9, 2), (5, 1)]


def test_a_form_with_a_wide_lookup_is_counted_once(mapped, monkeypatch):
    monkeypatch.setattr("ndescope.ingest.shaping.shaper._CELLS_AT_ONCE", 10)  # One row's worth.
    files = {"f.csv": form({"Qty": "9"}, "Hole|Result", "H1|Reject", "H2|Reject")}
    files["lots.csv"] = [["S/N", "Lot"], ["7", "L1"]]
    lookup = '\n[[sources.lookups]]\npath = "data/lots.csv"\non = ["S/N"]'
    records, _ = mapped(files, FORM + lookup, PER_HOLE + COUNTS + 'lot = ["Lot"]')
    assert calls_of(records, "own_lot") == [(9, 2, "L1")]
