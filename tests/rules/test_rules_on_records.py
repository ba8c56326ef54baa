"""Each rule on records by itself, with what docs/methods/counting.md says that it must do."""

import polars as pl
import pytest

from support.sql_files import at, run_file

RECORD = {
    "form_id": "F",
    "stage": "initial",
    "status": "complete",
    "result": "pass",
    "part_number": "A",
    "serial_number": "1",
    "feature_group": "FWD",
    "feature_id": "H1",
    "inspected_at": at(10),
    "updated_at": at(10),
    "has_updated_at": True,
    "per_form": False,
    "features": 1,
    "rejections": 0,
    "features_required": 1,
    "features_inspected": 9,
    "source_index": 0,
    "source": "a.csv",
    "content": 0,
    "unmapped_cells": 0,
    "ignored_cells": 0,
    **dict.fromkeys(["is_quarantined", "is_superseded", "is_set_aside"], False),
}
WHOLE_FORM = {"per_form": True, "feature_id": None}


def table(rows):
    types = pl.DataFrame([{**RECORD, "record_id": 0, "line": 0}]).schema
    full = [{**RECORD, "record_id": i, "line": i + 2, **row} for i, row in enumerate(rows)]
    return pl.DataFrame(full, types)


def flagged(rule, *rows, column=None, **variables):
    """The places of the rows to which the rule applies."""
    column = column or f"is_{rule}"
    records = table(rows).drop(f"is_{rule}", strict=False)
    variables = {"several_parts_per_form": "false", **variables}
    found = run_file(f"rules/{rule}", {"records": records}, variables, "(line > 3 or null)")
    assert sorted(found["record_id"]) == list(range(len(rows)))
    return sorted(found.filter(column)["record_id"])


def pairs_decided_by_each_key(preferences):
    """For each key, a winner and a loser that tie in the keys before it, and differ the other way
    round in all the keys after it."""
    keys = list(preferences)
    for place, key in enumerate(keys):
        later = keys[place + 1 :]
        winner = {key: preferences[key][0], **{k: preferences[k][1] for k in later}}
        loser = {key: preferences[key][1], **{k: preferences[k][0] for k in later}}
        yield pytest.param({"line": 5, **winner}, {"line": 5, **loser}, id=key)


@pytest.mark.parametrize(
    ("stands", "replaced"),
    [
        *pairs_decided_by_each_key(
            {
                "updated_at": (at(12), at(11)),
                "status": ("complete", "abandoned"),
                "rejections": (2, 1),
                "features": (20, 10),
                "content": (2, 1),
                "source": ("a.csv", "b.csv"),
                "line": (2, 3),
            }
        ),
        ({}, {"updated_at": None, "features": 5}),
        ({}, {"status": None, "features": 5}),
        ({}, {"feature_id": "h1", "updated_at": at(9)}),
    ],
)
def test_which_version_stands(stands, replaced):
    assert flagged("superseded", replaced, stands) == [0]
    assert flagged("superseded", stands, replaced) == [1]


@pytest.mark.parametrize(
    "other",
    [
        *({name: "other"} for name in ("form_id", "stage", "feature_id")),
        *({name: "other"} for name in ("part_number", "serial_number", "feature_group")),
        {"is_quarantined": True, "updated_at": at(20)},
    ],
)
def test_rows_that_differ_in_form_stage_feature_or_unit_are_not_versions(other):
    assert flagged("superseded", {}, other) == []


def test_unit_that_the_latest_edit_does_not_name_had_its_serial_corrected():
    later = {"updated_at": at(11)}
    rows = [
        {},
        {"serial_number": "2"},
        {"serial_number": "2", **later},
        {"serial_number": "3", **later},
    ]
    assert flagged("superseded", *rows) == [0, 1]
    assert flagged("superseded", *rows, column="is_serial_corrected") == [0]
    assert flagged("superseded", *rows, several_parts_per_form="true") == [1]
    assert flagged("superseded", {"updated_at": None}, rows[3]) == [0]


@pytest.mark.parametrize(
    "other", [{"has_updated_at": False}, {"stage": "post_hone"}, {"feature_id": "H2"}]
)
def test_only_an_edit_of_the_same_stage_and_feature_corrects_a_serial(other):
    assert flagged("superseded", {}, {"serial_number": "2", "updated_at": at(11), **other}) == []


def test_without_form_ids_only_another_tables_equal_rows_are_copies():
    here, there = {"form_id": None}, {"form_id": None, "source": "b.csv"}
    assert flagged("superseded", there, there, there, here, here) == [0, 1]
    assert flagged("superseded", here, {**here, "source_index": 1}) == [1]
    for column in ("content", "unmapped_cells", "ignored_cells"):
        assert flagged("superseded", here, {**there, column: 1}) == []


@pytest.mark.parametrize(
    ("first", "second", "lacks_feature_id"),
    [
        ({}, {"unmapped_cells": 1}, [False]),
        ({}, {"unmapped_cells": 1, "updated_at": at(11)}, []),
        ({}, {"unmapped_cells": 1, "source": "b.csv"}, []),
        ({}, {"unmapped_cells": 1, "is_quarantined": True}, []),
        ({}, {"ignored_cells": 1, "content": 1}, []),
        ({"form_id": None}, {"unmapped_cells": 1}, []),
        ({"feature_id": None}, {}, []),
        ({"feature_id": None}, {"content": 1}, [True]),
        ({"feature_id": None}, {"ignored_cells": 1}, [True]),
        ({"feature_id": None}, {"content": 1, "updated_at": at(11)}, []),
        (
            {"feature_id": None, "has_updated_at": False},
            {"content": 1, "updated_at": at(11)},
            [True],
        ),
        ({"feature_id": None, "result": None}, {"content": 1}, []),
    ],
)
def test_which_rows_are_too_unlike_to_be_versions(first, second, lacks_feature_id):
    found = run_file("checks/tied_rows", {"records": table([first, {**first, **second}])})
    assert found["lines", "lacks_feature_id"].rows() == [
        ([2, 3], each) for each in lacks_feature_id
    ]


def test_window_holds_both_its_days_and_every_hone():
    days = [{"inspected_at": when} for when in (at(9, 23), at(10), at(20, 23), at(21), None)]
    hone = {"stage": "post_hone", "inspected_at": at(25)}
    window = {"first_day": "date '2022-01-10'", "last_day": "date '2022-01-20'"}
    assert flagged("window", *days, hone, column="is_out_of_window", **window) == [0, 3]


def test_exclusion_whose_condition_is_null_excludes_nothing():
    assert flagged("exclusion", {}, {}, {}, column="is_excluded") == [2]


def test_abandoned_is_not_complete_or_empty():
    assert flagged("abandoned", {}, {"status": "abandoned"}, {"status": None}, {"features": 0}) == [
        1,
        2,
        3,
    ]


def test_form_is_incomplete_below_its_requirement_or_without_a_date():
    form = {**WHOLE_FORM, "features": 9, "features_required": 9}
    changes = [
        {},
        {"features": 8},
        {"features_inspected": 8},
        {"inspected_at": None},
        {"features_required": None},
    ]
    assert flagged("incomplete", *({**form, **change} for change in changes)) == [1, 2, 3]


@pytest.mark.parametrize(
    ("first", "second", "incomplete"),
    [
        ({}, {"feature_group": "AFT"}, []),
        ({}, {"form_id": "G"}, [0, 1]),
        ({}, {"serial_number": "2"}, [0, 1]),
        ({}, {"stage": "post_hone"}, [0]),
        ({}, {"is_superseded": True}, [0]),
        ({}, {"is_quarantined": True}, [0]),
        ({"form_id": None}, {"inspected_at": at(10, 5)}, []),
        ({"form_id": None}, {"inspected_at": at(11)}, [0, 1]),
        ({"form_id": None, "serial_number": None}, {}, [0, 1]),
    ],
)
def test_rows_of_one_form_and_part_together_meet_its_requirement(first, second, incomplete):
    row = {"features_required": 2, "features_inspected": None, **first}
    assert flagged("incomplete", row, {**row, "feature_id": "H2", **second}) == incomplete


@pytest.mark.parametrize(
    ("counts", "repeats"),
    list(
        pairs_decided_by_each_key(
            {
                "inspected_at": (at(10), at(11)),
                "features": (5, 50),
                "rejections": (2, 1),
                "form_id": ("F", "G"),
                "per_form": (False, True),
                "source": ("a.csv", "b.csv"),
                "line": (2, 3),
            }
        )
    ),
)
def test_which_of_two_inspections_counts(counts, repeats):
    assert flagged("duplicate", repeats, counts) == [0]
    assert flagged("duplicate", counts, repeats) == [1]


@pytest.mark.parametrize(
    ("first", "second", "is_repeat"),
    [
        ({}, {"feature_id": "h1", "part_number": "a"}, True),
        ({}, {"feature_id": "H2"}, False),
        ({}, {"feature_group": "AFT"}, False),
        ({}, {"stage": "post_hone"}, False),
        ({"is_set_aside": True}, {}, False),
        (WHOLE_FORM, {}, True),
        ({}, WHOLE_FORM, True),
        (WHOLE_FORM, WHOLE_FORM, True),
        (WHOLE_FORM, {"serial_number": "2"}, False),
        ({"serial_number": None, "form_id": "1"}, {}, False),
        (*[{"serial_number": None, "form_id": None}] * 2, False),
    ],
)
def test_what_an_earlier_inspection_covers(first, second, is_repeat):
    assert flagged("duplicate", first, {"inspected_at": at(11), **second}) == [1] * is_repeat


def test_whole_form_between_two_others_covers_the_later_features():
    rows = [WHOLE_FORM, {"inspected_at": at(11)}, {**WHOLE_FORM, "inspected_at": at(12)}]
    assert flagged("duplicate", *rows) == [1, 2]
