"""One unit for each clause of the outcomes in docs/methods/counting.md, counted by hand.

A case gives its forms, and a letter for each of its rejections: A was rejected after honing, C is
cleared and U is unresolved. + and - mark a ruling of crack-like and of cleared, and e an erased
one. All the cases are counted together, once.
"""

import polars as pl
import pytest

from support import studies
from support.sql_files import at, run_file
from support.studies import exclusion, tally_of

STUDY = {
    "settings": "start = 2022-01-05\nend = 2022-01-25\non_invalid = 'quarantine'",
    "tables": exclusion("feature_type = 'slot'")
    + "[hone]\nwithin_days = 10\ninvalid = \"inspector = 'oversize'\"\nreason = 'Oversize'",
}
EXCLUDED, OVERSIZE, VOID = (
    {"feature_type": "slot"},
    {"inspector": "oversize"},
    {"status": "abandoned"},
)
UNREADABLE = {"features_required": "many"}


def form(day, rejects="", **fields):
    """An initial form, which names its rejections or counts them. A day may have a time."""
    day, _, time = str(day or "").partition(" ")
    what = {"features_rejected" if isinstance(rejects, int) else "rejected_features": rejects}
    when = f"2022-01-{day:0>2} {time}".strip() if day else ""
    return {**studies.form(None, inspected_at=when), **what, **fields}


def hone(day, covers, rejects="", **fields):
    names = "" if isinstance(covers, int) else covers
    what = {"inspected_features": names, "features_inspected": covers if names == "" else ""}
    return form(day, rejects, stage="post_hone", **{"inspector": "auto", **what, **fields})


def holes(day, *results, **fields):
    """A reinspection with a row for each feature."""
    rows = [{"feature_id": f"H{n}", "result": result} for n, result in enumerate(results, 1)]
    return [{**hone(day, ""), "form_id": "rows", **row, **fields} for row in rows]


def versions(*rows):
    return [
        {**row, "form_id": "edited", "updated_at": f"2022-03-{n:02}"}
        for n, row in enumerate(rows, 1)
    ]


def ruled(decision, about="", feature_id=""):
    return studies.ruling(feature_id, decision, unnamed_rejection=about, decided_on="2022-02-01")


H1, THREE = form("10 12:00", "H1"), form("10 12:00", 3)
ONE_OF_EACH = [THREE, hone(12, 2, 1)]
CASES = {
    "passes": ([H1, hone(12, "h1")], "C"),
    "only reportable": ([H1, hone(12, "", reported_features="H1")], "C"),
    "passes at the same moment": ([H1, hone("10 12:00", "H1")], "C"),
    "passes on the day, with no time": ([H1, hone(10, "H1")], "C"),
    "passes an hour before": ([H1, hone("10 11:00", "H1")], "U"),
    "another hole passes": ([H1, hone(12, "H10")], "U"),
    "hone names no hole": ([H1, hone(12, 1)], "U"),
    "hone is void": ([H1, hone(12, "H1", **VOID)], "U"),
    "hone is undated": ([H1, hone(None, "H1")], "U"),
    "hone is excluded": ([H1, hone(12, "H1", **EXCLUDED)], "U"),
    "hone hides which hole failed": ([H1, hone(12, "H1,H2", 1)], "U"),
    "report on a hone that hides a failure": ([H1, hone(12, 2, 1, reported_features="H1")], "U"),
    "rejection is undated": ([form(None, "H1"), H1, hone(12, "H1")], "U"),
    "a second initial form passes": ([H1, form(20, inspected_features="H1")], "U"),
    "pass is before the second rejection": ([form(8, "H1", **EXCLUDED), hone(7, "H1"), H1], "U"),
    "passes on the last day allowed": ([H1, hone("20 23:00", "H1")], "C"),
    "passes a day too late": ([H1, hone(21, "H1")], "U"),
    "late only for the first rejection": ([H1, form(15, "H1"), hone(24, "H1")], "C"),
    "pass is invalid": ([H1, hone(12, "H1", **OVERSIZE)], "U"),
    "valid after invalid": ([H1, hone(12, "H1", **OVERSIZE), hone(13, "H1")], "U"),
    "valid on the day of invalid": ([H1, hone(12, "H1"), hone(12, "H1", **OVERSIZE)], "U"),
    "invalid after valid": ([H1, hone(12, "H1"), hone(13, "H1", **OVERSIZE)], "C"),
    "valid after unchecked": ([H1, hone(12, "H1", inspector=""), hone(13, "H1")], "C"),
    "counts: valid after invalid": ([THREE, hone(12, 1, 0, **OVERSIZE), hone(13, 3, 0)], "C C U"),
    "counts: passes are unchecked": ([THREE, hone(12, 3, 0, inspector="")], "U U U"),
    "two of three passes are valid": ([H1, *(hone(day, "H1") for day in (12, 14, 30))], "C"),
    "set aside by two rules": ([form(3, "H1"), form(10, "H1", **EXCLUDED)], ""),
    "sized": ([form(10, "H1", flaw_size=0.05), form(11, "H1,H2", flaw_size=0.09)], "U U"),
    "fails after honing": ([H1, hone(12, "H1", "H1")], "A"),
    "void hone rejects": ([H1, hone(12, "H1", "H1", **VOID)], "A"),
    "second hone passes": ([H1, hone(12, "H1", "H1"), hone(14, "H1")], "A"),
    "only a hone rejects": ([hone(30, "H1", "H1")], "A"),
    "only an excluded hone rejects": ([hone(12, "H1", "H1", **EXCLUDED)], ""),
    "rejected before the window": ([form(4, "H1"), hone(6, "H1", "H1")], ""),
    "rejected anew as initial": ([H1, hone(12, "H1"), form(14, "H1"), hone(16, "H1")], "A"),
    "rejected anew after the window": ([H1, hone("10 12:00", "H1"), form(30, "H1")], "A"),
    "rejected twice, then passed": ([form(8, "H1"), H1, hone("10 12:00", "H1")], "C"),
    "unreadable rejection": ([form(4, "H1", **UNREADABLE), H1, hone(12, "H1")], "U"),
    "edit drops one": (versions(form(10, "H1,H2"), form(10, "h1")), "U Ue"),
    "edit drops one that had passed": ([*versions(H1, form(10)), hone(12, "H1")], "Ce"),
    "edit drops one that another form shows": ([*versions(H1, form(10)), form(11, "H1")], "Ue"),
    "edit puts one out of scope": (versions(H1, form(4, "H1")), "Ue"),
    "edit drops one that was out of scope": (versions(form(4, "H1"), form(4)), ""),
    "edit makes a failed hone a pass": (
        [H1, *versions(hone(12, "H1", "H1"), hone(12, "H1"))],
        "Ae",
    ),
    "edit takes a pass back": ([H1, *versions(hone(12, "H1"), hone(12, "H2"))], "U"),
    "edit lowers a count": (versions(THREE, form(10, 2), form(10, 1)), "U Ue Ue"),
    "edit names what was counted": (versions(form(10, 2), form(10, "H1")), "U Ue"),
    "edit names one, out of scope": (versions(form(10, 1), form(4, "H1")), "Ue"),
    "one form names and another counts": ([H1, form(11, 2)], "U U U"),
    "count is beyond the list": ([form(10, "H1", features_rejected=3), hone(12, "H1")], "C U U"),
    "counts: one of each": (ONE_OF_EACH, "A C U"),
    "counts: the most on any form": ([form(8, 2), THREE, form(11, 1, **VOID)], "U U U"),
    "counts: more passes than rejections": ([THREE, hone(12, 9, 1)], "A C C"),
    "counts: more fail than were rejected": ([THREE, hone(12, 5, 4), hone(13, 5, 1)], "A A A A"),
    "counts: an excluded hone fails more": ([THREE, hone(12, 5, 4, **EXCLUDED)], "A A A"),
    "counts: the latest hone's passes": ([THREE, hone(12, 3, 0), hone(13, 1, 0)], "C U U"),
    "counts: the fewer of two at one time": ([THREE, hone(12, 3, 0), hone(12, 1, 0)], "C U U"),
    "counts: passes at the same moment": ([THREE, hone("10 12:00", 3, 0)], "C C C"),
    "counts: passes too early": ([form(8, 3), THREE, hone("7 11:00", 3, 0)], "U U U"),
    "counts: passes between two forms": ([form(8, 3), hone(9, 3, 0), form(10, 1)], "A U U"),
    "counts: two forms follow a hone": (
        [form(8, 3), hone(8, 3, 0), form(10, 1), form(11, 2)],
        "A A U",
    ),
    "counts: a hone at the first moment": ([THREE, hone("10 12:00", 3, 0), form(11, 1)], "A U U"),
    "counts: rejected twice, then passed": ([form(8, 3), THREE, hone("10 12:00", 3, 0)], "C C C"),
    "counts: passes on the last day": ([THREE, hone(20, 3, 0)], "C C C"),
    "counts: passes too late": ([THREE, hone(12, 1, 0), hone(21, 3, 0)], "C U U"),
    "counts: passes are invalid": ([THREE, hone(12, 3, 0, **OVERSIZE)], "U U U"),
    "counts: a hone names them": (
        [THREE, hone(12, "H1,H2,H3", "H2", features_inspected=3)],
        "A C C",
    ),
    "counts: a hone counts a named one": ([H1, form(10, "H2"), hone(12, 2, 3)], "A U U"),
    "counts: a hone counts one out of scope": ([form(4, "H1"), hone(12, 2, 2)], "A"),
    "counts: only those in scope": ([form(3, 1), form(4, 5), THREE, hone(12, 9, 6)], "A A A A"),
    "counts: unreadable ones come on top": (
        [THREE, *versions(form(11, 2, **UNREADABLE), form(11, 1, **UNREADABLE)), hone(12, 9, 0)],
        "C C C U U",
    ),
    "rows: a pass and a report": (
        [form(10, "H1,H2,H3"), *holes(12, "pass", "report", "reject")],
        "A C C",
    ),
    "rows: a form that began too early": (
        [THREE, *holes(12, "pass", "pass"), *holes(9, "pass", feature_id="H3")],
        "U U U",
    ),
    "ruled with no part number": (
        [form(10, "H1", part_number=""), {**ruled("cleared", feature_id="H1"), "part_number": ""}],
        "U-",
    ),
    "ruled either way": (
        [
            *(form(10, "H1,H2"), hone(12, "H1,H2", "H2")),
            *(ruled("crack_like", feature_id="h1"), ruled("cleared", feature_id="H2")),
        ],
        "A- C+",
    ),
    "ruled on after an edit": ([*versions(H1, form(10)), ruled("cleared", feature_id="H1")], "U-e"),
    "one of two erased is ruled": ([*versions(THREE, form(10, 2)), ruled("crack_like")], "U U U+e"),
    "cleared takes the worst": ([*ONE_OF_EACH, ruled("cleared")], "A- C U"),
    "crack-like takes the best": ([*ONE_OF_EACH, ruled("crack_like")], "A C+ U"),
    "workbook rulings take their own": (
        [
            *ONE_OF_EACH,
            ruled("cleared", "unresolved 1"),
            ruled("crack_like", "rejected after hone 2"),
        ],
        "A+ C U-",
    ),
    "a ruling passes over a workbook's": (
        [*ONE_OF_EACH, ruled("cleared", "rejected after hone 1"), ruled("cleared")],
        "A- C U-",
    ),
    "the example in counts_without_ids.sql": ([form(10, 3), form(11, 2), hone(12, 2, 1)], "A C U"),
    "the example in adjudications.sql": (
        [*ONE_OF_EACH, ruled("cleared", "unresolved 1"), ruled("crack_like")],
        "A C+ U-",
    ),
    "an edit of the hone drops what the initial record of its form still rejects": (
        versions(H1, hone(12, "H1", "H1"), hone(12, "H1")),
        "Ae",
    ),
    "too many for one outcome": (
        [*ONE_OF_EACH, ruled("cleared", "unresolved 1"), ruled("crack_like", "unresolved 2")],
        "A C U+",
    ),
    "outcome has changed since": (
        [
            THREE,
            hone(12, 3, 1),
            ruled("cleared", "unresolved 1"),
            ruled("crack_like", "unresolved 2"),
        ],
        "A C C+",
    ),
    "two rulings meet at one rejection": (
        [form(4, 2), form(10, 1), ruled("cleared"), ruled("crack_like")],
        "U+",
    ),
}


@pytest.fixture(scope="module")
def tally(tmp_path_factory):
    rows, rulings = [studies.form("sound", serial_number="sound")], []
    for case, (given, _) in CASES.items():
        for place, row in enumerate(given):
            if "decision" in row:
                rulings.append({**row, "serial_number": case})
            else:
                rows.append(
                    {**row, "serial_number": case, "form_id": f"{case} {row['form_id'] or place}"}
                )
    return tally_of(tmp_path_factory.mktemp("cases"), rows, rulings=rulings, **STUDY)


@pytest.mark.parametrize("case", CASES)
def test_outcomes(tally, case):
    letters = {"rejected_after_hone": "A", "cleared": "C", "unresolved": "U"}
    marks = {"crack_like": "+", "cleared": "-", None: ""}
    rejections = tally.rejections.filter(serial_number=case)["outcome", "decision", "is_erased"]
    found = [letters[o] + marks[d] + "e" * erased for o, d, erased in rejections.rows()]
    assert " ".join(sorted(found)) == CASES[case][1]


def test_account_gives_each_rejection_one_door(tally):
    expected = " ".join(letters for _, letters in CASES.values()).replace("e", "").split()
    assert {door.rule or door.door: door.rejections for door in tally.account} == {
        "reinspection": expected.count("C"),
        "ruling": expected.count("A-") + expected.count("U-"),
        "crack_like": sum(map(expected.count, ["A", "U", "A+", "C+", "U+"])),
        # One in each of the six cases where only a form from before the window shows it, and two
        # of the five that are counted in "only those in scope".
        "window": 8,
        "left_out": 2,
    }


@pytest.mark.parametrize(
    ("case", "ending"),
    [
        ("pass is invalid", "Its pass is not valid: Oversize."),
        ("counts: passes are invalid", "Its pass is not valid: Oversize."),
        ("passes a day too late", "Its pass came more than 10 days after the rejection."),
        ("hone is void", "abandoned). No complete inspection after the rejection passes it."),
        (
            "edit drops one that had passed",
            "no longer shows this rejection, or puts it out of scope.",
        ),
    ],
)
def test_story_gives_the_cause(tally, case, ending):
    assert tally.rejections.filter(serial_number=case)["story"][0].endswith(ending)


@pytest.mark.parametrize(
    ("case", "column", "expected"),
    [
        ("rejected twice, then passed", "form_id", ["rejected twice, then passed 0"]),
        ("rejection is undated", "form_id", ["rejection is undated 1"]),
        ("counts: the most on any form", "form_id", ["counts: the most on any form 0"] * 3),
        ("edit drops one", "feature_id", ["H2", "h1"]),
        ("two of three passes are valid", "days_to_clear", [2]),
        ("sized", "flaw_size", [0.05, None]),
    ],
)
def test_rejection_takes_its_facts_from_the_right_record(tally, case, column, expected):
    assert tally.rejections.filter(serial_number=case)[column].to_list() == expected


@pytest.mark.parametrize(
    ("records", "erased", "vanished"),
    [
        ([("F", 10, 3, "remembered"), ("F", 10, 1, "standing"), ("F", 10, 2, "superseded")], 1, 1),
        ([("F", 10, 3, "remembered"), ("F", 10, 1, "remembered")], 0, 3),
        ([("F", 10, 1, "remembered"), ("G", 10, 1, "standing")], 0, 1),
        ([(None, 10, 1, "remembered"), (None, 10, 1, "remembered")], 0, 2),
        ([("F", 10, "h1", "remembered"), ("G", 10, "h1", "standing")], 0, 0),
        ([("F", 10, "h1", "remembered"), ("G", 11, "h1", "standing")], 0, 0),
        ([("F", 10, "h1", "remembered"), ("G", 9, "h1", "standing")], 0, 1),
    ],
)
def test_how_many_rejections_were_withdrawn(records, erased, vanished):
    assert withdrawn(records)["erased", "vanished"].sum().row(0) == (erased, vanished)


def test_the_example_in_withdrawn_sql():
    first = [("F1", 10, feature, "superseded") for feature in ("h1", "h2")]
    found = withdrawn([*first, ("F1", 10, "h1", "standing"), ("F2", 10, "h3", "remembered")])
    assert sorted(found["feature", "erased", "vanished"].rows()) == [("h2", 1, 0), ("h3", 0, 1)]


def withdrawn(records):
    """Each record is its form, its day, the number or the feature that it rejects, and its kind."""
    evidence = pl.DataFrame(
        {
            "record_id": place,
            "unit": 1,
            "stage": "initial",
            "is_in_scope": True,
            "form_id": form_id,
            "inspected_at": at(day),
            "feature": str(rejects),
            "own_unnamed": 0 if isinstance(rejects, str) else rejects,
            "is_superseded": kind != "standing",
            "is_remembered": kind == "remembered",
        }
        for place, (form_id, day, rejects, kind) in enumerate(records)
    )
    calls = evidence.filter(own_unnamed=0).with_columns(verdict=pl.lit("reject"))
    return run_file("rules/withdrawn", {"evidence": evidence.drop("feature"), "calls": calls})


def test_no_pass_clears_a_vanished_rejection():
    passed = {"record_id": 0, "days_to_clear": 1, "has_invalid_pass": False, "has_late_pass": False}
    passed["unchecked_pass"] = None
    named = {
        **passed,
        "feature": "h1",
        "feature_id": "H1",
        "outcome": "cleared",
        "is_initial_rejection": True,
    }
    tables = {
        "reject_after_hone": [{**named, "unit": 1}, {**named, "unit": 2}],
        "counts_without_ids": [
            {**passed, "unit": 2, "rejections": 4, "rejected_after_hone": 1, "cleared": 3}
        ],
        "withdrawn": {"unit": [1, 2], "feature": ["h1", None], "vanished": [1, 2]},
    }
    found = run_file("rules/outcomes", tables).sort("unit", "feature", "from_worst")
    assert "".join(outcome[0] for outcome in found["outcome"]) == "uruccc"
