"""Rejections in cells that no field maps, and features that share a label."""

import re

import polars as pl
import pytest

from ndescope.flows.commands.check import preview
from ndescope.risk.assessment import assess_risk
from ndescope.schemas import InputError
from ndescope.schemas import rejection_words as words
from ndescope.schemas.toml_edits import apply_edits
from support.studies import check_study, exclusion, hole, tally_of, write_study

FIELDS = 'inspected_at = "Day"\nserial_number = "SN"\nfeature_id = "Hole"\n'
RESULTS = FIELDS + 'result = "Result"\n[values.result]\npass = ["OK", "0"]\nreject = ["NOK", "1"]'
LIMITS = "[sources.limits]\nreject = '\"Level\" >= 50'"


def holes(*rows, **columns):
    """Three holes of one part, the first rejected. `rows` replace some of their cells."""
    made = [
        {"Day": "2024-01-15", "SN": "S1", "Hole": f"H{i}", "Result": "OK" if i else "NOK"}
        | {name: cells[i] for name, cells in columns.items()}
        for i in range(3)
    ]
    return [row | changes for row, changes in zip(made, [*rows, {}, {}, {}], strict=False)]


def concerns(tally):
    return [
        (e.code, e.place.line, e.place.column) for e in tally.findings if e.severity == "concern"
    ]


def test_each_unmapped_column_with_a_rejection_stops_the_run_until_it_is_ignored(tmp_path):
    columns = {
        "Second scan": ["", "", "nok"],
        "Bad": ["", "✓", "-"],
        "Qty Rej": ["1", "0", "2"],
        "PT result": ["0", "1", "0"],
    }
    study = write_study(tmp_path, holes(**columns), fields=RESULTS)
    with pytest.raises(InputError) as raised:
        check_study(study)
    found = raised.value.findings
    assert [(e.place.column, e.place.line, e.values["value"]) for e in found] == [
        ("Second scan", 4, "nok"),
        ("Bad", 3, "✓"),
        ("Qty Rej", 4, "2"),
        ("PT result", 3, "1"),
    ]
    study.write_text(
        apply_edits(study.read_text(), [e for f in found for e in f.fixes[-1]]), "utf-8"
    )
    tally = check_study(study)
    assert (tally.counts.inspections, tally.counts.crack_like, concerns(tally)) == (3, 1, [])


def test_cells_that_only_repeat_a_known_rejection_or_look_like_a_code_raise_nothing(tmp_path):
    columns = {
        "Copy": ["NOK", "OK", "OK"],
        "Whole part": ["NOK"] * 3,
        "Shift": ["2", "1", "1"],
        "Cracked": ["Y", "N", "n/a"],
        "Notes": ["Cracked", "No cracks or rejections", "Inspected for cracks"],
    }
    totals, _ = preview(write_study(tmp_path, holes(**columns), fields=RESULTS))
    assert (concerns(totals.tally), totals.intake.remarks) == ([], [])
    assert totals.intake.reading.cells["mapped"] == 3 * 4
    assert totals.intake.reading.cells["unmapped"] == 3 * 5


def test_a_remark_on_a_pass_is_a_concern_until_ignored_and_is_always_listed(tmp_path):
    rows = holes(Notes=["", "Honed, then OK", ""], Comment=["", "", "small crack at 3 o'clock"])
    totals, _ = preview(write_study(tmp_path, rows, fields=RESULTS, source='ignore = ["Comment"]'))
    assert concerns(totals.tally) == [("census.unread.word", 3, "Notes")]
    assert [item.line for item in totals.intake.remarks] == [3, 4]
    assert "small crack" in totals.intake.remarks[1].what


def test_a_mark_that_a_formula_misses_is_a_concern(tmp_path):
    call = """if("Bad" = 'X', 'reject', 'pass')"""
    source = f'ignore = ["Result"]\n[sources.computed]\nCall = """{call}"""'
    tally = tally_of(
        tmp_path, holes(Bad=["X", "", "✓"]), fields=FIELDS + 'result = "Call"', source=source
    )
    assert concerns(tally) == [("census.unread.by_formula", 4, "Bad")]


def readings(*rows):
    return [dict(zip(("Day", "SN", "Hole", "Level"), row, strict=True)) for row in rows]


@pytest.mark.parametrize("times", [("", "", ""), (" 08:01", " 08:02", " 08:03")])
def test_features_that_share_a_label_stop_the_run(tmp_path, times):
    levels = zip(times, (10, 60, 70), strict=True)
    rows = readings(*((f"2024-01-15{time}", "S1", "BORE", level) for time, level in levels))
    with pytest.raises(InputError, match=r'lines 2, 3, 4 all name the feature "BORE"'):
        tally_of(tmp_path, rows, fields=FIELDS, source=LIMITS)


def test_a_rescan_and_a_copy_are_one_feature(tmp_path):
    rows = readings(
        ("2024-01-15 08:00", "S1", "H1", 62),
        ("2024-01-15 08:10", "S1", "H1", 64),
        ("2024-01-15 08:20", "S1", "H2", 11),
        ("2024-01-15 08:20", "S1", "H2", 11),
        ("2024-01-16 08:20", "S1", "H2", 12),
    )
    tally = tally_of(tmp_path, rows, fields=FIELDS, source=LIMITS)
    assert (tally.counts.inspections, tally.counts.crack_like) == (2, 1)
    (found,) = (each for each in tally.findings if each.code == "records.rescans")
    assert (found.values["value"], found.values["count"]) == ("H1", 1)


@pytest.mark.parametrize(
    ("pattern", "matching", "others"),
    [
        (
            "REJECT_CELL",
            ["REJ.", "Failed", "n.i.O.", "No-Go", "NG"],
            ["Reject level", "OK", "i.O."],
        ),
        (
            "REJECT_HEADING",
            ["Qty Rej (2)", "No. of holes rejected", "Eddy current / Bad", "Crack found?"],
            ["Reject level", "Crack depth", "Badge", "Qty", "Rejected by"],
        ),
        ("NO_MARK", ["0", "0,0", "-", "None", "N", "☐", "[ ]"], ["X", "1", "H7", "☒", "0.5", "Y"]),
    ],
)
def test_the_words_match_alike_in_python_and_polars(pattern, matching, others):
    texts, expected = matching + others, [True] * len(matching) + [False] * len(others)
    assert [bool(re.search(getattr(words, pattern), text)) for text in texts] == expected
    assert pl.Series(texts).str.contains(getattr(words, pattern)).to_list() == expected


@pytest.mark.parametrize(
    ("text", "speaks"),
    [
        ("No cracks found", False),
        ("free of cracks", False),
        ("crack-free", False),
        ("Reject level 50%", False),
        ("Cracks: none", False),
        ("No burrs, crack in H7", True),
        ("Sent for honing", True),
        ("Hole no 7 cracked", True),
        ("Crack no 2", True),
    ],
)
def test_a_denial_does_not_speak_of_a_crack(text, speaks):
    left = re.sub(words.DENIAL, "", text)
    assert bool(re.search(words.CRACK_WORD, left) or re.search(words.HONE_WORD, left)) == speaks


def test_each_parts_inspections_are_compared_with_its_features(tmp_path):
    holes_on = {"S1": 3, "S2": 3, "S3": 3, "S4": 4, "S5": 2}
    rows = [hole(sn, f"H{i}", serial_number=sn) for sn, n in holes_on.items() for i in range(n)]
    totals, _ = preview(write_study(tmp_path, rows, tables="[hardware]\nfeatures_per_part = 3"))
    result = assess_risk(totals.tally, totals.rulebook.study_file)
    more, fewer = (each.text for each in result.concerns if each.code == "totals_differ")
    assert 'Serial number "S4" of "A" has 4, for 3 features' in more
    assert 'Serial number "S5" of "A" has 2, for 3 features' in fewer


def test_a_rejection_code_in_place_of_an_id_stops_the_run(tmp_path):
    with pytest.raises(InputError, match='line 4, column "Hole": "nok" is a rejection code'):
        tally_of(tmp_path, holes({}, {}, {"Hole": "nok", "Result": ""}), fields=RESULTS)


def test_a_pass_that_its_own_row_contradicts_is_a_concern(tmp_path):
    after = {"Hole": "H0", "Day": "2024-01-16", "Stage": "post_hone"}
    columns = {
        "Stage": ["initial"] * 3,
        "Notes": ["Entered in error", "Still cracked after the hone", ""],
        "Remark": ["", "Crack removed, no indication remains", "Not inspected - no access"],
        "deleted_at": ["", "", "2024-02-01"],
    }
    tally = tally_of(tmp_path, holes({}, after, **columns), fields='stage = "Stage"\n' + RESULTS)
    found = [(3, "Notes"), (4, "Remark"), (4, "deleted_at")]
    assert concerns(tally) == [("census.unread.void", *place) for place in found]


def test_a_field_that_is_only_carried_along_hides_nothing(tmp_path):
    rows = holes(
        Review=["", "NOK", ""], Notes=["", "", "55% FSH, over limit"], Gone=["", "void", ""]
    )
    fields = 'review = "Review"\nnotes = "Notes"\ngone = "Gone"\n' + RESULTS
    tally = tally_of(tmp_path, rows, fields=fields, tables=exclusion("gone is not null"))
    assert concerns(tally) == [
        ("census.unread.word", 3, "Review"),
        ("census.unread.word", 4, "Notes"),
    ]


def test_a_rejection_of_two_holes_among_single_ids_stops_the_run(tmp_path):
    rows = holes({"Hole": "5, 6"}, {"Hole": "1"}, {"Hole": "2"})
    with pytest.raises(InputError, match="5, 6"):
        tally_of(tmp_path, rows, fields=RESULTS)
    rows = holes({"Hole": "5, 6"}, {"Hole": "1, 1"}, {"Hole": "1, 2"})
    assert tally_of(tmp_path, rows, fields=RESULTS).counts.crack_like == 1


def test_features_that_were_neither_accepted_nor_rejected_are_a_concern(tmp_path):
    names = ("Day", "SN", "Qty", "Qty Accepted", "Rej", "Notes")
    lots = [("S1", 48, 47, 1, ""), ("S2", 40, 38, 0, ""), ("S3", 30, 30, 0, "2 u/s, quarantined")]
    rows = [dict(zip(names, ("2024-01-15", *lot), strict=True)) for lot in lots]
    fields = FIELDS.replace('feature_id = "Hole"', 'features_inspected = "Qty"')
    assert concerns(tally_of(tmp_path, rows, fields=fields + 'features_rejected = "Rej"')) == [
        ("census.totals_differ", 3, "Qty Accepted"),
        ("census.unread.word", 4, "Notes"),
    ]


def test_a_forms_printed_instruction_is_no_remark(tmp_path):
    page = "Day:,2024-01-15\nSN:,S1\n{}\n\nHole,Result\nH1,OK\nH2,OK\n"
    study = write_study(tmp_path, {}, fields=RESULTS, source='layout = "form"')
    (tmp_path / "exports").mkdir()
    (tmp_path / "exports/a.csv").write_text(page.format("Criteria:,Reject any indication over 40%"))
    (tmp_path / "exports/b.csv").write_text(page.format("Remarks:,Hole 2 cracked"))
    raised = [each for each in check_study(study).findings if each.severity == "concern"]
    assert {each.place.file for each in raised} == {"exports/b.csv"}
