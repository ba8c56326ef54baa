"""An invalid hone and a confirmed crack are remembered, and so is what a ruling could have seen.

Oracle: each case is one unit, with its rows of two nights and its x after the second.
"""

import polars as pl

from ndescope.flows import run_study
from ndescope.flows.commands.verify import verify_run
from support.memory_model import counts_only
from support.studies import check_study, hole, ruling, write_csv, write_study

TABLES = """[hone]
invalid = "number(dia) > 0.257"
reason = "Oversize"
[[rulings]]
path = "log.csv"
"""


def rejected(form_id, day):
    return hole(form_id, "H1", "reject", inspected_at=f"2022-01-{day}", dia="")


def honed(form_id, day, dia="0.253"):
    return hole(form_id, "H1", stage="post_hone", inspected_at=f"2022-01-{day}", dia=dia)


def ticket(decision, day):
    return ruling("H1", decision, decided_on=f"2022-01-{day}")


FIRST, AGAIN, PASS = rejected("1", 10), rejected("4", 13), honed("2", 12)
BIG, SECOND = honed("2", 12, "0.262"), honed("3", 14)
CRACK, CLEARED = ticket("crack_like", 20), ticket("cleared", 20)
CASES = {
    "oversize deleted": ([FIRST, BIG], [FIRST, SECOND], 1),
    "oversize blanked": ([FIRST, BIG], [FIRST, honed("2", 12, ""), SECOND], 1),
    "oversize corrected": ([FIRST, BIG], [FIRST, PASS], 0),
    "pass dated later": ([FIRST, PASS, AGAIN], [FIRST, honed("2", 14), AGAIN], 0),
    "new pass": ([FIRST], [FIRST, PASS], 0),
    "pass replaced": ([FIRST, PASS], [FIRST, SECOND], 0),
    "crack leaves the log": ([FIRST, PASS, CRACK], [FIRST, PASS], 1),
    "crack overturned": ([FIRST, CRACK], [FIRST, ticket("cleared", 21)], 0),
    "ticket stands": ([FIRST, CLEARED], [FIRST, CLEARED], 0),
    "rejection comes late": ([FIRST, CLEARED], [FIRST, AGAIN, CLEARED], 1),
    "and is ruled on": ([FIRST, CLEARED], [FIRST, AGAIN, CLEARED, ticket("cleared", 21)], 0),
    "date corrected": ([rejected("1", 20), PASS], [FIRST, PASS], 1),
}


def study_of(folder, night):
    rows = [{**row, "serial_number": case} for case, own in CASES.items() for row in own[night]]
    write_csv(folder / "log.csv", [row for row in rows if "decision" in row])
    records = [row for row in rows if "decision" not in row]
    records = [{**row, "form_id": f"{row['serial_number']} {row['form_id']}"} for row in records]
    return write_study(folder, records, tables=TABLES)


def test_what_counted_against_a_feature_is_remembered(tmp_path):
    out = tmp_path / "out"
    with counts_only():
        run_study(study_of(tmp_path, 0), out)
        second = check_study(study_of(tmp_path, 1), out)
        run_study(tmp_path / "study.toml", out)
    third = check_study(tmp_path / "study.toml", out)
    for tally in (second, third):
        x = dict(tally.rejections.group_by("serial_number").agg(pl.sum("crack_like")).iter_rows())
        assert x == {case: own[2] for case, own in CASES.items()}
    standing = {"rules.vanished.ticket": 1, "rules.vanished.date": 1, "rules.stale_ruling": 1}
    raised = {finding.code: finding.values.get("count") for finding in second.findings}
    assert raised.items() >= {**standing, "history.old_pass_clears": 2}.items()
    assert {finding.code for finding in third.findings} >= {*standing}
    assert not verify_run(None, out, None).findings
