"""A pass that cannot be checked clears nothing, and a check that is none is shown.

Oracle: each row's fault is read off its cells.
"""

import polars as pl
import pytest

from ndescope.risk.assessment import assess_risk
from ndescope.schemas.study.study_file import load_study
from ndescope.sql.engine import connect
from ndescope.sql.rulebook import Rulebook, check_conditions
from support.studies import hole, preview, write_study

CAST, CAST_2 = "try_cast(dia as double)", "try_cast(dia2 as double)"
# In limits, oversize, blank and unreadable. The second size is always in limits.
SIZES = ["0.251", "0.263", None, "0.263 in"]
EXPECTED = [None, "invalid", "blank", "unreadable"]


def rule(condition, more=""):
    return f'[hone]\nreason = "Oversize"\ninvalid = """{condition} """\n{more}\n'


def faults(folder, condition, more="", **cells):
    """What rules/invalid_hone.sql makes of a pass with each of the sizes."""
    cells = {"dia": SIZES, "dia2": "0.250", "kind": "bolt", **cells}
    rows = [hole("1", "H1", **dict.fromkeys(cells, ""))]
    study_file = load_study(write_study(folder, rows, tables=rule(condition, more)))
    rulebook = Rulebook(study_file, *check_conditions(study_file), None)
    evidence = pl.DataFrame({f"own_{name}": values for name, values in cells.items()})
    evidence = evidence.with_row_index("record_id").with_columns(
        pl.col("own_dia").cast(pl.Float64, strict=False).alias("number(dia)"),
        is_reinspection=True,
        inspected_at=pl.datetime(2022, 1, 12),
        is_far_from_limit=False,
    )
    with connect(reuse=True) as connection:
        connection.execute(f"set variable when_blank = '{study_file.study.hone.when_blank}'")
        connection.register("evidence", evidence)
        found = connection.sql(f"from ({rulebook.sql('rules/invalid_hone')}) order by record_id")
        return found.pl()["fault"].to_list()


@pytest.mark.parametrize(
    "condition",
    [
        "number(dia) > 0.257",
        f"{CAST} > 0.257",
        "coalesce(number(dia), 0) > 0.257",
        f"ifnull({CAST} > 0.257, false)",
        "try_cast(coalesce(dia, '0') as double) > 0.257",
        f"greatest({CAST}, {CAST_2}) > 0.257",
        f"{CAST_2} > 0.257 or {CAST} > 0.257",
        f"dia is not null and {CAST} > 0.257",
        f"({CAST} > 0.257) is true",
        f"not ({CAST} <= 0.257 or {CAST} is null)",
        f"case when {CAST} > 0.257 then true else false end",
        f"if({CAST} > 0.257, 1, 0) = 1",
        f"case kind when 'bolt' then coalesce({CAST}, 0) else 0 end > 0.257",
        "case when dia similar to '[0-9.]+' then dia::double > 0.257 else false end",
    ],
)
def test_no_form_of_condition_lets_an_unchecked_pass_through(tmp_path, condition):
    assert faults(tmp_path, condition) == EXPECTED
    assert faults(tmp_path, condition, 'when_blank = "valid"') == [
        None,
        "invalid",
        None,
        "unreadable",
    ]


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (f"kind = 'slot' and {CAST} > 0.257", [None] * 4),
        (f"case when kind = 'slot' then {CAST} else {CAST_2} end > 0.257", [None] * 4),
        (f"coalesce({CAST}, {CAST_2}) > 0.257", [None, "invalid", None, "unreadable"]),
        (f"{CAST_2} > 0.2 or {CAST} > 0.257", ["invalid"] * 4),
        ("coalesce(dia, '') like '%in'", [None, None, None, "invalid"]),
        ("dia like '%in'", [None, None, "blank", "invalid"]),
    ],
)
def test_a_blank_that_cannot_change_the_answer_does_no_harm(tmp_path, condition, expected):
    assert faults(tmp_path, condition) == expected


def test_a_condition_that_refuses_blanks_itself_still_does(tmp_path):
    condition = f"coalesce({CAST} > 0.257, true)"
    assert faults(tmp_path, condition, 'when_blank = "valid"') == EXPECTED


ATTESTED = """[[attestations]]
item = "hone_limits"
by = "Level III"
date = 2022-06-01
evidence = "Travellers checked"
"""
MM, INCHES = ["6.36", "6.40"], ["0.251", "0.263"]


@pytest.mark.parametrize(
    ("tables", "sizes", "x", "warnings", "status"),
    [
        (rule("number(dia) > 6.53"), [*MM, ""], 1, ["hone_blank"], "shown"),
        (rule("number(dia) > 6.53", 'when_blank = "valid"'), [*MM, ""], 0, [], "open"),
        (rule("number(dia) - 6.35 > 0.18"), [*MM, "0.263"], 1, ["hone_far_from_limit"], "shown"),
        (rule("number(dia) > 6.53"), INCHES, 2, ["hone_far_from_limit"], "shown"),
        (rule("number(dia) > 0.257"), ["0", "0.0262"], 2, ["hone_far_from_limit"], "shown"),
        (rule("number(dia) > 0.007") + ATTESTED, ["0", "0.0005"], 0, [], "shown"),
        (rule("number(dia) > 0.007"), ["0.0005", "0.002", "0.004"], 0, [], "shown"),
        (rule("stage = 'initial' and number(dia) > 6.53"), MM, 0, ["hone_never_met"], "open"),
        (rule("dia = 'oversize'") + ATTESTED, ["OK"], 0, [], "attested"),
    ],
)
def test_doubts_are_shown(tmp_path, tables, sizes, x, warnings, status):
    rows = [hole("1", f"H{n}", "reject", dia="") for n in range(len(sizes))]
    after = {"stage": "post_hone", "inspected_at": "2022-01-12"}
    rows += [hole("2", f"H{n}", dia=size, **after) for n, size in enumerate(sizes)]
    counted, _ = preview(write_study(tmp_path, rows, tables=tables))
    result = assess_risk(counted.tally, counted.rulebook.study_file)
    (item,) = (each for each in result.checklist if each.item == "hone_limits")
    assert (result.counts.crack_like, item.status) == (x, status)
    assert [each.code.removeprefix("rules.") for each in counted.tally.findings] == warnings
