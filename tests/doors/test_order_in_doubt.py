"""Where the order of two events is in doubt, the order that keeps the rejection is taken.

Oracle: each case is one unit, and gives its x.
"""

import polars as pl

from support.studies import form, hole, ruling, tally_of, write_csv

LOG = '[[rulings]]\npath = "log.csv"\nundecided = ["Reopened"]\n'


def rejected(form_id, day):
    return hole(form_id, "H1", "reject", inspected_at=f"2022-01-{day}")


def passed(day, month="2022-01"):
    return hole(f"P{day}", "H1", stage="post_hone", inspected_at=f"{month}-{day}")


def counted(form_id, day, bad, stage="initial"):
    return form(form_id, 2, inspected_at=f"2022-01-{day}", features_rejected=bad, stage=stage)


def revision(decision, day=""):
    return ruling("H1", decision, ticket="N1", decided_on=day and f"2022-01-{day}")


FIRST, CLEARED, CRACK = rejected("1", 10), revision("cleared", 20), revision("crack_like", 15)
CASES = {
    "an undated crack": ([FIRST, passed(12), CLEARED, revision("crack_like")], 1),
    "reopened, undated": ([FIRST, CLEARED, revision("Reopened")], 1),
    "blank, undated": ([FIRST, revision(""), CLEARED], 1),
    "reopened that day": ([FIRST, revision("Reopened", 20), CLEARED], 1),
    "closed later": ([FIRST, revision("cleared", "20 16:00"), revision("", "20 09:00")], 0),
    "a crack is overturned": ([FIRST, CLEARED, CRACK], 0),
    "a blank follows a crack": ([FIRST, passed(12), CRACK, revision("", 20)], 1),
    "passed that day": ([rejected("1", "10 15:00"), passed(10)], 0),
    "anew that day": ([FIRST, passed(12), rejected("2", 12)], 1),
    "anew at a time": ([FIRST, passed(12), rejected("2", "12 15:00")], 1),
    "passed at a time": ([FIRST, passed("12 09:00"), rejected("2", 12)], 1),
    "anew, and passed again": ([FIRST, passed(12), rejected("2", 12), passed(14)], 1),
    "times show the order": ([FIRST, passed("12 16:00"), rejected("2", "12 15:00")], 0),
    "twice, and then passed": ([FIRST, rejected("2", 11), passed(12)], 0),
    "counted, passed that day": ([counted("1", 10, 2), counted("2", 10, 0, "post_hone")], 0),
    "counted anew": (
        [counted("1", 10, 2), counted("2", 12, 0, "post_hone"), counted("3", 12, 1)],
        1,
    ),
    "passed in the future": ([FIRST, passed(12, "2092-01")], 1),
}


def test_the_order_that_keeps_the_rejection_is_taken(tmp_path):
    rows = [{**row, "serial_number": case} for case, (own, _) in CASES.items() for row in own]
    write_csv(tmp_path / "log.csv", [row for row in rows if "decision" in row])
    records = [row for row in rows if "decision" not in row]
    records = [{**row, "form_id": f"{row['serial_number']} {row['form_id']}"} for row in records]
    found = tally_of(tmp_path, records, tables=LOG).rejections.group_by("serial_number")
    x = dict(found.agg(pl.sum("crack_like")).iter_rows())
    assert x == {case: expected for case, (_, expected) in CASES.items()}
