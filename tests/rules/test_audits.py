"""Each audit passes sound tables, and names each fault that it is there to catch."""

import polars as pl
import pytest

from ndescope.schemas.judged_tables import LedgerRow, Rejection
from ndescope.schemas.records import types_of
from ndescope.sql.engine import AuditError, checked
from support.sql_files import at, run_file

RECORD = {
    "unit": 1,
    "stage": "initial",
    "is_in_scope": True,
    "rejected_ids": ["H1"],
    "rejections": 2,
}
NAMED = {"unit": 1, "feature": "h1", "door": "crack_like", "scope_rule": "", "rejections": 1}
UNNAMED = {**NAMED, "feature": None}
SET_ASIDE = {"door": "scope", "scope_rule": "window"}


@pytest.mark.parametrize(
    ("record", "account", "faults"),
    [
        ({}, [NAMED, UNNAMED], 0),
        ({}, [NAMED], 1),
        ({}, [{**NAMED, "unit": 2}], 3),
        ({}, [{**NAMED, "feature": "h2"}, UNNAMED], 2),
        ({}, [{**NAMED, **SET_ASIDE}, UNNAMED, UNNAMED], 1),
        ({}, [NAMED, {**UNNAMED, **SET_ASIDE}], 1),
        ({"is_in_scope": False}, [{**NAMED, **SET_ASIDE}, {**UNNAMED, **SET_ASIDE}], 0),
        ({"is_in_scope": False}, [{**NAMED, **SET_ASIDE}], 1),
        ({"stage": "post_hone"}, [{**NAMED, **SET_ASIDE}, {**UNNAMED, **SET_ASIDE}], 0),
    ],
)
def test_no_rejection_dropped(record, account, faults):
    tables = {"judged_records": [{**RECORD, **record}], "account": account}
    assert run_file("audits/no_rejection_dropped", tables).height == faults


@pytest.mark.parametrize(
    ("row", "is_allowed"),
    [
        ({}, True),
        ({"door": "reinspection"}, True),
        ({"door": "reinspection", "unit": 2}, False),
        ({"door": "ruling", "unit": 2}, True),
        ({"door": "ruling"}, False),
        ({"door": "reinspection", "unit": 3}, False),
        ({"door": "ruling", "unit": 3}, False),
        (SET_ASIDE, True),
        ({**SET_ASIDE, "scope_rule": "no reason"}, False),
        ({**SET_ASIDE, "scope_rule": "abandoned"}, False),
        ({**SET_ASIDE, "door": "superseded"}, False),
        ({"door": None}, False),
    ],
)
def test_only_named_doors(row, is_allowed):
    tables = {
        "account": [NAMED, {**NAMED, **row}],
        "judged_records": {
            "unit": [1, 2, 3],
            "is_reinspection": [True, False, True],
            "is_voided": [False, False, True],
        },
        "unit_rulings": {
            "unit": [1, 2, 3],
            "ruling_id": [1, 2, 3],
            "decision": ["crack_like", "cleared", "cleared"],
        },
        "stale_rulings": {"unit": [3], "ruling_id": [3]},
        "scope_rules": {"name": ["window", "no reason"], "reason": ["Asked for.", ""]},
    }
    assert run_file("audits/only_named_doors", tables).height == 1 - is_allowed


@pytest.mark.parametrize(
    "fault",
    [
        {},
        {"records": 3},
        {"source_rows": 3},
        {"rejections": 2},
        {"fate": "lost"},
        {"source_index": 1},
    ],
)
def test_records_equal_fates(fault):
    total = {"source_index": 0, "fate": "counted", "records": 2, "source_rows": 4, "rejections": 1}
    read = {"source_index": 0, "rows_read": 4, "records_made": 2, "rejections_in_evidence": 1}
    tables = {
        "totals": [{**total, **fault}],
        "intake": [read],
        "known_fates": {"fate": ["counted"]},
    }
    assert bool(run_file("audits/records_equal_fates", tables).height) == bool(fault)


def one_row(model, **values):
    """A row of a model, with some value in each column that must have one."""
    blanks = {pl.String: "text", pl.Int64: 1, pl.Boolean: False}
    types = {**types_of(model), "stage": pl.String(), "inspected_at": pl.Datetime("us")}
    row = {name: blanks.get(kind.base_type()) for name, kind in types.items()}
    return pl.DataFrame([{**row, **values}], types)


@pytest.mark.parametrize(
    "fault",
    [
        {"fate": None},
        {"features": -1},
        {"problem": "bad"},
        {"inspected_at": None},
        {"stage": "post_hone"},
    ],
)
def test_ledger_row_is_checked(fault):
    sound = {"fate": "counted", "problem": None, "stage": "initial", "inspected_at": at(1)}
    checked(one_row(LedgerRow, **sound), LedgerRow)
    with pytest.raises(AuditError, match="LedgerRow"):
        checked(one_row(LedgerRow, **{**sound, **fault}), LedgerRow)


@pytest.mark.parametrize(
    "fault", [{"crack_like": False}, {"outcome": "erased"}, {"decision": "cleared"}]
)
def test_rejection_is_checked(fault):
    sound = {"outcome": "unresolved", "decision": None, "crack_like": True}
    checked(one_row(Rejection, **sound), Rejection)
    with pytest.raises(AuditError, match="Rejection"):
        checked(one_row(Rejection, **{**sound, **fault}), Rejection)
