"""A ruling decides the evidence that it saw, and no other.

Oracle: each case is one unit, and says whether its rejection is cleared, stale or crack-like.
"""

from hashlib import sha256

import polars as pl
import pytest

from ndescope.schemas import InputError
from support.studies import form, hole, ruling, tally_of, write_csv

TICKETS = '[[rulings]]\npath = "log.csv"\ncleared = ["No defect"]\n'


def scan(form_id, day, result="reject", **fields):
    return hole(form_id, "H1", result, inspected_at=day and f"2022-01-{day}", **fields)


def ruled(day, decision="cleared", feature="H1"):
    return ruling(feature, decision, decided_on=day and f"2022-01-{day}")


def count(form_id, day, rejected):
    return form(form_id, inspected_at=f"2022-01-{day}", features_rejected=rejected)


FIRST, AGAIN = scan("1", 10), scan("2", 20, stage="post_hone")
BY_DATES = {
    "ruled after both": ([FIRST, AGAIN, ruled(21)], "cleared"),
    "ruled on the day": ([FIRST, AGAIN, ruled(20)], "cleared"),
    "ruled earlier that day": ([scan("1", "20 16:00"), ruled("20 09:00")], "stale"),
    "ruled later that day": ([scan("1", "20 09:00"), ruled("20 16:00")], "cleared"),
    "ticket earlier that day": ([scan("1", "20 16:00"), ruled("20 09:00", "No defect")], "stale"),
    "only the ticket has a time": ([scan("1", 20), ruled("20 09:00", "No defect")], "cleared"),
    "ruled in between": ([FIRST, AGAIN, ruled(11)], "stale"),
    "rejected again on an abandoned form": (
        [FIRST, scan("2", 20, status="abandoned"), ruled(11)],
        "stale",
    ),
    "rejected again after the window": ([FIRST, scan("2", 31), ruled(11)], "stale"),
    "undated, rejected once": ([FIRST, ruled("")], "cleared"),
    "undated, rejected twice": ([FIRST, AGAIN, ruled("")], "stale"),
    "the only rejection is undated": ([scan("1", ""), ruled(11)], "cleared"),
    "another rejection is undated": ([FIRST, scan("2", ""), ruled(11)], "stale"),
    "ruled again": ([FIRST, AGAIN, ruled(11), ruled(21)], "cleared"),
    "found to be a crack": ([FIRST, AGAIN, ruled(11), ruled(21, "crack_like")], "crack_like"),
    "a crack always stands": (
        [FIRST, scan("2", 20, "pass", stage="post_hone"), ruled("09", "crack_like")],
        "crack_like",
    ),
    "unnamed, rejected again": (
        [count("1", 10, 1), count("2", 20, 1), ruled(11, feature="")],
        "stale",
    ),
    "unnamed, rejected again, and ruled again": (
        [count("1", 10, 1), count("2", 20, 1), ruled(11, feature=""), ruled(21, feature="")],
        "cleared",
    ),
    "ticket in between": ([FIRST, AGAIN, ruled(11, "No defect")], "stale"),
    "ticket before its rejection": ([FIRST, ruled("09", "No defect")], "stale"),
    "undated, rejected on two forms": ([FIRST, scan("2", 10), ruled("")], "stale"),
    "ticket with no date": ([FIRST, AGAIN, ruled("", "No defect")], "stale"),
    "ticket, and then a ruling": ([FIRST, AGAIN, ruled(11, "No defect"), ruled(21)], "cleared"),
}


def judged(folder, cases, files=lambda rows: rows, **study):
    """Each case's state, the fingerprints, and the tally."""
    rows, rulings, tickets = [], [], []
    for case, given in cases.items():
        for row in ({**row, "serial_number": case} for row in given):
            if "decision" in row:
                (tickets if row["decision"] == "No defect" else rulings).append(row)
            else:
                rows.append({**row, "form_id": f"{case} {row['form_id']}"})
    if tickets:
        write_csv(folder / "log.csv", tickets)
    tally = tally_of(folder, files(rows), rulings=rulings, tables=TICKETS * bool(tickets), **study)
    found = tally.rejections.with_columns(
        pl.when(pl.col("stale_because").is_not_null() & pl.col("crack_like"))
        .then(pl.lit("stale"))
        .otherwise("decision")
        .alias("state")
    )
    by_case = (dict(found["serial_number", name].rows()) for name in ("state", "fingerprint"))
    return *by_case, tally


def test_rulings_and_tickets_are_judged_by_their_dates(tmp_path):
    cases = {case: rows for case, (rows, _) in BY_DATES.items()}
    states, _, tally = judged(
        tmp_path, cases, settings="end = 2022-01-30", source='not_totals = ["unnamed*"]'
    )
    assert states == {case: state for case, (_, state) in BY_DATES.items()}
    concerns = [each for each in tally.findings if each.code == "rules.stale_ruling"]
    assert sum(each.values["count"] for each in concerns) == [*states.values()].count("stale")


SEEN = [scan("1", 10, depth="0.020", updated_at="2022-01-10")]
CHANGES = {
    "nothing": (SEEN, "cleared"),
    "saved again": ([*SEEN, {**SEEN[0], "updated_at": "2022-02-01"}], "cleared"),
    "written another way": (
        [{**SEEN[0], "depth": ".02", "feature_id": "h1", "inspected_at": "10 Jan 2022"}],
        "cleared",
    ),
    "another hole is rejected": (
        [hole("0", "H0", "reject", inspected_at="2022-01-09"), *SEEN],
        "cleared",
    ),
    "a size is edited": ([{**SEEN[0], "depth": "0.080"}], "stale"),
    "a size is edited in a later version": (
        [*SEEN, {**SEEN[0], "depth": "0.08", "updated_at": "2022-02-01"}],
        "stale",
    ),
    "rejected again before the date of the ruling": ([*SEEN, AGAIN], "stale"),
    "rejected again on the same day": ([*SEEN, scan("2", 10)], "stale"),
    "scanned again": ([*SEEN, scan("2", 12, "report")], "stale"),
}


@pytest.fixture(scope="module")
def fingerprints(tmp_path_factory):
    return judged(tmp_path_factory.mktemp("seen"), dict.fromkeys(CHANGES, SEEN))[1]


def with_rulings(fingerprints, rows_of):
    return {
        case: [*rows_of(case), {**ruled(25), "evidence_fingerprint": fingerprint}]
        for case, fingerprint in fingerprints.items()
    }


def test_only_a_change_in_its_records_makes_a_workbooks_ruling_stale(tmp_path, fingerprints):
    def exported_again(rows):
        return {"renamed.csv": rows[::-1], "copy.csv": rows}

    cases = with_rulings(fingerprints, lambda case: CHANGES[case][0])
    states, *_ = judged(tmp_path, cases, exported_again)
    assert states == {case: state for case, (_, state) in CHANGES.items()}


def test_carrying_another_field_makes_no_ruling_stale(tmp_path, fingerprints):
    cases = with_rulings(fingerprints, lambda _: [{**SEEN[0], "probe": "P7"}])
    assert set(judged(tmp_path, cases)[0].values()) == {"cleared"}


def test_fingerprints_are_made_as_in_the_files_that_users_keep(fingerprints):
    """Worked out by hand from sql/models/fingerprints.sql. No release may change it."""
    call = "nothing 1|initial|2022-01-10 00:00|reject"
    texts = {call: 10, "depth,status": 4, f"{call}|0.02|complete": 10}
    hashes = (sha256(text.encode()).hexdigest()[:digits] for text, digits in texts.items())
    assert fingerprints["nothing"] == "-".join(hashes)


def test_a_ruling_cannot_clear_in_advance(tmp_path):
    rulings = [ruling("H1", "cleared", decided_on="2099-01-01")]
    with pytest.raises(InputError, match='"2099-01-01" is in the future'):
        tally_of(tmp_path, [FIRST], rulings=rulings)
