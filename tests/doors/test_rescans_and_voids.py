"""Later scans as reinspections, and records that a ruling voids.

Oracle: each case is one unit, counted by hand from docs/methods/counting.md. Its letters are the
outcomes: A was rejected after honing, C is cleared and U is unresolved.
"""

import polars as pl
import pytest

from ndescope.flows import run_study
from ndescope.schemas import InputError
from support.studies import exclusion, form, hole, ruling, tally_of, write_csv, write_study

HONE = """[hone]
repeats_are_reinspections = true
within_days = 30
invalid = "number(dia) > 0.257"
reason = "Oversize"
"""


def scan(day, result="pass", feature="H1", form_id=None, **fields):
    return hole(form_id, feature, result, inspected_at=f"2022-{day}", **{"dia": "0.251", **fields})


def whole(day, inspected, **fields):
    return form(None, inspected, inspected_at=f"2022-{day}", dia="0.251", **fields)


def void(**keys):
    return {**ruling("", "void"), **keys}


REJECTED, AFTER = scan("01-10", "reject"), {"stage": "post_hone"}
# The records and rulings, the outcomes, and the inspections that they add to n.
CASES = {
    "passes later": ([REJECTED, scan("01-12", feature="h1")], "C", 1),
    "passes later in the day": ([scan("01-10 09:00", "reject"), scan("01-10 09:30")], "C", 1),
    "the same day, in no known order": ([REJECTED, scan("01-10 09:30")], "U", 1),
    "passed before": ([scan("01-08"), REJECTED], "U", 1),
    "another hole passes": ([REJECTED, scan("01-12", feature="H2")], "U", 2),
    "an edit of the form": ([{**REJECTED, "form_id": "F"}, scan("01-12", form_id="F")], "U", 1),
    "a copy under another number": ([REJECTED, REJECTED, scan("01-12")], "C", 1),
    "rejected again": ([REJECTED, scan("01-12", "reject"), scan("01-14")], "A", 1),
    "abandoned": ([REJECTED, scan("01-12", status="abandoned")], "U", 1),
    "excluded": ([REJECTED, scan("01-12", feature_type="slot")], "U", 1),
    "oversize": ([REJECTED, scan("01-12", dia="0.263"), scan("01-14")], "U", 1),
    "no size": ([REJECTED, scan("01-12", dia="")], "U", 1),
    "an unreadable size": ([REJECTED, scan("01-12", dia="0.263 in")], "U", 1),
    "too late": ([REJECTED, scan("02-20")], "U", 1),
    "after the window": ([scan("02-27", "reject"), scan("03-02")], "C", 1),
    "the rejection's form is abandoned": (
        [{**REJECTED, "status": "abandoned"}, scan("01-12")],
        "C",
        0,
    ),
    "rejected again within the window": ([scan("01-02", "reject"), REJECTED], "A", 0),
    "a form names it": (
        [whole("01-10", 9, rejected_features="H1,H2"), whole("01-12", 1, inspected_features="H1")],
        "C U",
        9,
    ),
    "a form names none": ([whole("01-10", 9, rejected_features="H1"), whole("01-12", 9)], "U", 9),
    "a rescan finds another": (
        [
            whole("01-10", 9, rejected_features="H1"),
            whole("01-12", 2, inspected_features="H1,H2", rejected_features="H2"),
            scan("01-14", feature="H2"),
        ],
        "C C",
        9,
    ),
    "counts": (
        [whole("01-10", 9, features_rejected=3), whole("01-12", 2, features_rejected=1)],
        "A C U",
        9,
    ),
    "void: one hole": ([scan("01-10"), scan("01-10", feature="H2"), void(feature_id="h2")], "", 1),
    "void: a rejection stays": ([REJECTED, void()], "U", 0),
    "void: a pass": ([REJECTED, scan("01-12", **AFTER), void(inspected_on="2022-01-12")], "U", 1),
    "void: a rescan": ([REJECTED, scan("01-12"), void(inspected_on="12 Jan 2022")], "U", 1),
    "void: an oversize pass still tells": (
        [REJECTED, scan("01-12", dia="0.3"), scan("01-14"), void(inspected_on="2022-01-12")],
        "U",
        1,
    ),
    "void: an earlier count does not come back": (
        [
            whole("01-10", 9, features_rejected=2),
            *(whole("01-12", 2, **AFTER), whole("01-14", 1, **AFTER)),
            void(inspected_on="2022-01-14"),
        ],
        "U U",
        9,
    ),
}
STUDY = {
    "settings": "start = 2022-01-05\nend = 2022-02-28",
    "tables": exclusion("feature_type = 'slot'") + HONE,
}


@pytest.fixture(scope="module")
def tally(tmp_path_factory):
    rows, rulings = [], []
    for case, (given, *_) in CASES.items():
        for place, row in enumerate(given):
            if "decision" in row:
                rulings.append({**row, "serial_number": case})
            else:
                form_id = f"{case} {row['form_id'] or place}"
                rows.append({**row, "serial_number": case, "form_id": form_id})
    return tally_of(tmp_path_factory.mktemp("cases"), rows, rulings=rulings, **STUDY)


@pytest.mark.parametrize("case", CASES)
def test_outcomes_and_inspections(tally, case):
    outcomes = tally.rejections.filter(serial_number=case)["outcome"]
    letters = sorted("A" if each == "rejected_after_hone" else each[0].upper() for each in outcomes)
    inspections = tally.units.filter(serial_number=case)["inspections"].sum()
    assert (" ".join(letters), inspections) == CASES[case][1:]


def test_the_audit_gives_x_without_the_rule(tally):
    (rule,) = (each for each in tally.rules if each.name == "rescan_of_rejection")
    assert rule.crack_like_without == tally.counts.initial_rejections


def test_without_the_key_the_story_mentions_the_later_pass(tmp_path):
    rows = [hole("1", "H1", "reject"), hole("2", "H1", inspected_at="2022-01-12")]
    assert tally_of(tmp_path, rows).rejections["story"].item() == (
        "Rejected on form 1 of 2022-01-10 (exports/et.csv, line 2). "
        "Passed on form 2 of 2022-01-12 (exports/et.csv, line 3; duplicate). "
        "Its pass clears nothing, since it is not known to be a reinspection."
    )


@pytest.mark.usefixtures("no_charts")
def test_second_night_and_a_void_reach_the_ledger(tmp_path):
    def night():
        counts = run_study(study, tmp_path / "out").counts
        return counts.inspections, counts.crack_like

    later = [scan("01-12", form_id="2"), scan("01-12", feature="H2", form_id="it's")]
    study = write_study(tmp_path, later, tables=HONE, rulings=[void(form_id="IT'S")])
    assert night() == (1, 0)
    # The rejection is entered late, and turns a counted record of last night into a rescan.
    write_csv(tmp_path / "exports/night.csv", [{**REJECTED, "form_id": "1"}])
    assert night() == (1, 0)
    ledger = pl.read_parquet(tmp_path / "out/ledger.parquet").sort("form_id")
    assert ledger["fate"].to_list() == ["counted", "rescan", "voided"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"form_id": "01"}, 'voids no record, since none has form_id "01" and part_number "A"'),
        ({"serial_number": ""}, "does not say which record it voids"),
        ({"inspected_on": "01/10/2022"}, "does not name one day"),
    ],
)
def test_a_void_must_name_a_record(tmp_path, keys, words):
    with pytest.raises(InputError, match=f"rulings.csv, line 2.*{words}"):
        tally_of(tmp_path, [form("1")], rulings=[void(**keys)])
