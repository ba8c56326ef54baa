"""The SQL files decide. A new rule is one file and one row, and an edit of a file takes effect.

Oracle: counts that can be read off the rows.
"""

import shutil

import pytest

from ndescope.flows import run_study
from ndescope.sql import engine, rule_table
from ndescope.sql.engine import AuditError
from ndescope.sql.rule_table import RecordRule
from ndescope.sql.shortcuts import incremental
from support.studies import counts_of, fates_of, form, hone, tally_of, write_csv, write_study

BY_A_TRAINEE = "select *, inspector = 'trainee' as is_uncertified from records"
ROWS = [
    form("1", 10, inspector="trainee", rejected_features="H1"),
    form("2", 9, inspector="certified", inspected_at="2022-01-11"),
    form("3", 100, inspector="certified", serial_number="2"),
]


@pytest.fixture
def sql_folder(tmp_path, monkeypatch):
    folder = shutil.copytree(engine.SQL_FOLDER, tmp_path / "sql")
    monkeypatch.setattr(engine, "SQL_FOLDER", folder)
    return folder


@pytest.fixture
def edit(sql_folder):
    def replace(name, old, new):
        path = sql_folder / f"{name}.sql"
        assert old in path.read_text("utf-8")
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")

    return replace


@pytest.fixture
def add_rule(sql_folder, monkeypatch):
    def add(sql, place=-1, **row):
        (sql_folder / "rules/uncertified.sql").write_text(sql)
        rules = list(rule_table.RULES)
        rules.insert(place, RecordRule("uncertified", "uncertified", "Trainee", "Why.", **row))
        monkeypatch.setattr(rule_table, "RULES", rules)

    return add


@pytest.mark.parametrize("place", [1, -1])
def test_new_rule_takes_away_inspections_and_keeps_the_rejection(tmp_path, add_rule, place):
    add_rule(BY_A_TRAINEE, place)
    tally = tally_of(tmp_path, ROWS)
    assert counts_of(tally) == (109, 1, 0, 0, 1, 1)
    assert fates_of(tally) == {"uncertified": 1, "counted": 2}
    assert [total.label for total in tally.fates if total.fate == "uncertified"] == ["Trainee"]
    (rule,) = [rule for rule in tally.rules if rule.name == "uncertified"]
    assert (rule.sql, rule.inspections_without, rule.crack_like_without) == (BY_A_TRAINEE, 110, 1)


def test_new_scope_rule_shows_the_rejection_that_it_takes_out(tmp_path, add_rule):
    add_rule(BY_A_TRAINEE, limits_scope=True)
    tally = tally_of(tmp_path, ROWS)
    (rule,) = [rule for rule in tally.rules if rule.name == "uncertified"]
    assert (tally.counts.crack_like, rule.crack_like_without, rule.reason) == (0, 1, "Why.")


def test_rule_that_rewrites_a_record_cannot_remove_its_rejection(tmp_path, add_rule):
    add_rule("select * replace (0 as rejections), false as is_uncertified from records")
    assert tally_of(tmp_path, ROWS).counts.crack_like == 1


def test_rule_that_leaves_a_record_out_stops_the_run(tmp_path, add_rule):
    add_rule(BY_A_TRAINEE + " where rejections = 0")
    with pytest.raises(AuditError, match="given 3 records and gave back 2"):
        tally_of(tmp_path, ROWS)


TWO_PARTS = [form("1", 10), form("2", 20, part_number="B", inspected_at="2022-01-11")]
TWO_STAGES = [form("1", 10, updated_at="2022-02-01"), hone("1", "H1", updated_at="2022-02-02")]


@pytest.mark.parametrize(
    ("rows", "name", "old", "new", "before", "after"),
    [
        (TWO_PARTS, "duplicate", "lower(part_number), ", "", 30, 10),
        ([form("1", 10), form("2", 20)], "duplicate", "row(lower(", "row(form_id, lower(", 10, 30),
        (TWO_PARTS, "duplicate", "as is_dup", "or features = 20 as is_dup", 30, 10),
        ([*TWO_STAGES, TWO_PARTS[1]], "superseded", "form_id, stage,", "form_id,", 30, 20),
    ],
    ids=["wider key", "narrower key", "applies without a repeat", "key of a version"],
)
def test_edit_of_a_rule_changes_n(tmp_path, edit, rows, name, old, new, before, after):
    assert tally_of(tmp_path, rows).counts.inspections == before
    edit(f"rules/{name}", old, new)
    tally = tally_of(tmp_path, rows)
    assert tally.counts.inspections == after
    (rule,) = [rule for rule in tally.rules if rule.name == name]
    assert (new in rule.sql, rule.inspections_without) == (True, 30)


def test_edit_of_the_unit_changes_which_pass_clears(tmp_path, edit):
    rows = [form("1", rejected_features="H1"), hone("2", "H1", part_number="B")]
    assert tally_of(tmp_path, rows).counts.crack_like == 1
    edit("models/units", "order by part_number, ", "order by ")
    tally = tally_of(tmp_path, rows)
    assert tally.counts.crack_like == 0
    assert "over (order by serial_or_form," in tally.rules[-2].sql


# Each keeps only the last form of an inspector, whatever its unit.
BY_A_WINDOW = """select *, max(inspected_at) over (partition by inspector) > inspected_at
    as is_uncertified from records"""
BY_A_GROUP = """select *, (inspector, inspected_at) not in (
    select (inspector, max(inspected_at)) from records group by inspector) as is_uncertified
    from records"""


@pytest.mark.parametrize(("sql", "judged"), [(BY_A_WINDOW, 3), (BY_A_GROUP, None)])
@pytest.mark.usefixtures("no_charts")
def test_rule_that_compares_across_units_is_right_on_the_second_night(
    tmp_path, add_rule, monkeypatch, sql, judged
):
    def watched(records, *arguments, real=incremental.judge_records):
        given.append(getattr(records, "height", None))
        return real(records, *arguments)

    def by(inspector, number):
        day = f"2022-01-1{number}"
        return form(f"F{number}", 200, serial_number=number, inspector=inspector, inspected_at=day)

    given = []
    add_rule(sql)
    monkeypatch.setattr(incremental, "judge_records", watched)
    study = write_study(tmp_path, [by("A", 1), by("A", 2), by("B", 3)])
    assert run_study(study, tmp_path / "out").counts.inspections == 400
    write_csv(tmp_path / "exports/night.csv", [by("A", 4)])
    assert run_study(study, tmp_path / "out").counts.inspections == 400
    # The window names its key, so only inspector A's forms are judged again.
    assert given == [None, judged]


def test_later_rule_that_reads_is_set_aside_sees_each_rule_switched_off(tmp_path, add_rule):
    first_of_an_inspector = """select *, min(inspected_at) filter (not is_set_aside)
        over (partition by inspector) < inspected_at as is_uncertified from records"""
    add_rule(first_of_an_inspector, place=len(rule_table.RULES))
    rows = [
        form("1", 1, status="abandoned", inspector="A"),
        form("2", 10, serial_number="2", inspector="A", inspected_at="2022-01-11"),
        form("3", 100, serial_number="2", inspector="B", inspected_at="2022-01-12"),
        form("4", 1000, serial_number="4", inspector="B", inspected_at="2022-01-13"),
    ]
    tally = tally_of(tmp_path, rows)
    without = {rule.name: rule.inspections_without for rule in tally.rules}
    assert tally.counts.inspections == 1010
    assert [without[name] for name in ("abandoned", "duplicate", "uncertified")] == [
        1001,
        110,
        1010,
    ]
