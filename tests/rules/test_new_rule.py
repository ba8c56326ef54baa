"""A new rule is one SQL file and one row, and cannot drop a rejection unnoticed."""

import shutil

import pytest

from ndescope.sql import engine, rule_table
from ndescope.sql.engine import AuditError
from ndescope.sql.rule_table import RecordRule
from support.studies import counts_of, fates_of, form, tally_of

BY_A_TRAINEE = "select *, inspector = 'trainee' as is_uncertified from records"
ROWS = [
    form("1", 10, inspector="trainee", rejected_features="H1"),
    form("2", 9, inspector="certified", inspected_at="2022-01-11"),
    form("3", 100, inspector="certified", serial_number="2"),
]


@pytest.fixture
def add_rule(tmp_path, monkeypatch):
    def add(sql, place=-1, **row):
        folder = shutil.copytree(engine.SQL_FOLDER, tmp_path / "sql")
        (folder / "rules/uncertified.sql").write_text(sql)
        rules = list(rule_table.RULES)
        rules.insert(place, RecordRule("uncertified", "uncertified", "Trainee", "Why.", **row))
        monkeypatch.setattr(engine, "SQL_FOLDER", folder)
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
