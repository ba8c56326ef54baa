"""Which changes between two kept runs are alerts. Oracle: the change that each test makes."""

from types import SimpleNamespace

import polars as pl
import pytest

from ndescope.flows.nightly.alerts import find_alerts

TEXTS = ("part_number", "serial_number", "feature_group", "feature_id", "outcome", "decision")
SCHEMA = {
    **dict.fromkeys((*TEXTS, "decided_by", "decided_on"), pl.String),
    "days_to_clear": pl.Int64,
    "flaw_size": pl.Float64,
    **dict.fromkeys(("crack_like", "is_vanished"), pl.Boolean),
    "rejected_at": pl.Datetime,
}


def rejection(hole, **changes):
    unit = {"part_number": "A", "serial_number": "007", "feature_group": "AFT"}
    state = {"outcome": "unresolved", "crack_like": True, "is_vanished": False}
    return {**unit, "feature_id": hole, **state, **changes}


def kept(*rejections, concerns=(), alarm=False, status="stable", columns=("Result",), unread=0):
    """As much of a kept run as the alerts read."""
    sequential = {"alarm": alarm, "alarm_on": "2024-05-06", "e_value": 25.0}
    result = {
        "study": {"feature": "hole"},
        "counts": {"inspections": 9000},
        "risk": {"likelihood": 2},
        "similitude": {"status": "no_difference_found"},
        "process_control": {"status": status, "p_value": 0.01, "sequential": sequential},
        "concerns": [{"code": code, "text": "Why."} for code in concerns],
        "audit": {"field_names": [], "review_totals": {"quarantined": unread}},
        "tail": {"critical": 0.08},
    }
    inputs = [SimpleNamespace(tables=[SimpleNamespace(columns=columns)])]
    table = pl.DataFrame(list(rejections), SCHEMA)
    return SimpleNamespace(
        number=2,
        result=lambda: result,
        table=lambda _: table,
        manifest=SimpleNamespace(inputs=inputs),
    )


def alerts_between(before, after):
    return {alert.event: alert.message.split("\n") for alert in find_alerts(after, before)}


def test_the_process_alert_follows_the_sequential_test_and_comes_once():
    calm, alarmed = kept(rejection("H1")), kept(rejection("H1"), alarm=True)
    assert alerts_between(calm, kept(rejection("H1"), status="unstable")) == {}
    message, line = alerts_between(calm, alarmed)["ndescope.process.unstable"]
    assert "2024-05-06" in message
    assert line.startswith("- Part A, serial 007, group AFT, hole H1")
    assert alerts_between(alarmed, alarmed) == {}


@pytest.mark.parametrize(
    ("after", "door"),
    [
        ([rejection("H1", outcome="cleared", crack_like=False)], "it passed a reinspection"),
        ([rejection("h1", decision="cleared", decided_by="MRB", crack_like=False)], "by MRB"),
        ([], "the study file, as it now stands, sets it aside"),
    ],
)
def test_a_rejection_that_leaves_x_is_listed_with_its_door(after, door):
    alerts = alerts_between(kept(rejection("H1"), rejection("H2")), kept(*after, rejection("H2")))
    assert list(alerts) == ["ndescope.crack-like.left"]
    message, line = alerts["ndescope.crack-like.left"]
    assert "from 2 to 1" in message
    assert "hole H1: " in line and door in line


def test_one_of_several_unnamed_rejections_leaves():
    cleared = rejection(None, outcome="cleared", crack_like=False)
    alerts = alerts_between(kept(rejection(None), rejection(None)), kept(cleared, rejection(None)))
    assert alerts["ndescope.crack-like.left"][1:] == [
        "- Part A, serial 007, group AFT, one hole: it passed a reinspection."
    ]


def test_a_standing_concern_is_not_repeated_but_a_further_vanished_rejection_is_news():
    first, codes = rejection("H1", is_vanished=True), ["vanished", "open_items"]
    before = kept(first, rejection("H2"), concerns=codes)
    assert alerts_between(before, before) == {}
    after = kept(first, rejection("H2", is_vanished=True), concerns=codes)
    message, line = alerts_between(before, after)["ndescope.concern.new"]
    assert message.startswith("The concern [vanished] has grown")
    assert "hole H2: the source has deleted or overwritten it" in line


@pytest.mark.parametrize(
    ("code", "changes"),
    [
        ("late_pass", {"days_to_clear": 91}),
        ("critical_flaw", {"flaw_size": 0.09}),
        ("unsigned_ruling", {"decision": "cleared", "decided_by": "MRB"}),
    ],
)
def test_a_concern_names_the_rejections_that_it_is_about(code, changes):
    cleared = {"outcome": "cleared", "crack_like": False, "days_to_clear": 90, "flaw_size": 0.08}
    both = rejection("H1", **cleared), rejection("H2", **{**cleared, **changes})
    _, line = alerts_between(kept(), kept(*both, concerns=[code]))["ndescope.concern.new"]
    assert "hole H2" in line


def test_more_quarantined_records_are_news():
    one, two = (kept(concerns=["quarantined"], unread=count) for count in (1, 2))
    assert (list(alerts_between(one, two)), alerts_between(two, two), alerts_between(two, one)) == (
        ["ndescope.concern.new"],
        {},
        {},
    )


def changed(run, **keys):
    run.result().update(keys)
    return run


@pytest.mark.parametrize("code", ["unstable", "dissimilar", "clustered", "above_baseline"])
def test_a_test_at_one_look_wakes_nobody(code):
    assert alerts_between(kept(), kept(concerns=[code, "initial_unstable"])) == {}


@pytest.mark.parametrize("code", ["unread", "totals_differ", "stale_ruling"])
def test_more_of_what_can_hide_a_rejection_is_news_and_less_is_not(code):
    def having(**counts):
        found = [{"text": f"{f} {n}", "file": f, "count": n} for f, n in counts.items()]
        return changed(kept(), concerns=[{"code": code, **each} for each in found])

    def news(before, after):
        return alerts_between(before, after).get("ndescope.concern.new", [None])[0]

    assert news(kept(), having(a=1)) == f"New concern [{code}]: a 1"
    assert news(having(a=1), having(a=2)) == f"The concern [{code}] has grown: a 2"
    assert news(having(a=1), having(a=1, b=1)) == f"The concern [{code}] has grown: b 1 a 1"
    assert news(having(a=1), having(b=1))
    assert news(having(a=2, b=1), having(a=1)) is news(having(a=1), having(a=1)) is None


def test_an_unread_block_that_gains_rows_is_news():
    def having(cells, harmless):
        run = changed(kept(), concerns=[{"code": "unread", "text": "Why.", "file": "a [b]"}])
        members = [("b", cells), ("c", harmless)]
        details = [
            {"file": "a", "member": name, "status": "read", "cells": {"unread": count}}
            for name, count in members
        ]
        run.result()["audit"]["reading"] = {"details": details}
        return run

    assert list(alerts_between(having(4, 1), having(8, 1))) == ["ndescope.concern.new"]
    assert alerts_between(having(4, 1), having(4, 9)) == {}


def test_the_likelihood_alert_follows_the_decision_while_the_pooled_level_stays():
    def deciding(per_feature, per_part):
        levels = {"per_feature": (per_feature, 0.002), "per_part": (per_part, 0.3)}
        bounds = {
            key: {"likelihood": level, "upper_bound": bound, "part_number": "B"}
            for key, (level, bound) in levels.items()
        }
        return changed(kept(), decision={"basis": "part_number", "part_number": "B", **bounds})

    def news(before, after):
        return alerts_between(before, after).get("ndescope.likelihood.worse", [""])[0]

    rose = "The likelihood level rose from 2 to 3: the bound is now 0.2% per hole on part number B."
    assert news(deciding(2, 4), deciding(3, 5)) == rose
    assert "from 4 to 5: the bound is now 30% per physical" in news(deciding(2, 4), deciding(2, 5))
    assert news(deciding(3, 5), deciding(3, 5)) == news(kept(), deciding(2, 5)) == ""
    assert news(kept(), deciding(3, 5)).startswith(f"{rose} Since the upgrade")


def test_a_new_column_is_news_even_while_it_is_empty_and_its_letter_case_is_not():
    assert alerts_between(kept(), kept(columns=["RESULT"])) == {}
    (message,) = alerts_between(kept(), kept(columns=["Verdict"]))["ndescope.column.new"]
    assert '1 new column name: "Verdict". They no longer have "Result".' in message


def test_a_long_list_is_cut_and_users_text_adds_no_line():
    many = [rejection(f"H{number}\n- Part B") for number in range(25)]
    lines = alerts_between(kept(), kept(*many))["ndescope.crack-like.new"]
    assert (len(lines), lines[-1]) == (22, "- And 5 more.")
