"""A rejection that an earlier run read stays in x, whatever happens to the source."""

import random
import shutil
from collections import Counter

import pytest

from ndescope.flows import run_study
from ndescope.history import evidence_files, publish
from ndescope.history.kept_runs import kept_runs
from support import plain_rules as plain
from support.no_charts import leave_out_charts
from support.studies import exclusion, form, hone, ruling, write_study

SOUND = form("sound", serial_number="sound")
H1 = form("1", rejected_features="H1")
SOFT_DELETED = exclusion("inspector = 'deleted'")


@pytest.fixture(scope="module", autouse=True)
def counts_only():
    """No test here opens a chart, a workbook or the warehouse."""
    with pytest.MonkeyPatch.context() as patch:
        leave_out_charts(patch)
        patch.setattr(publish, "write_warehouse", lambda path, *_: path.write_bytes(b""))
        patch.setattr(publish, "review_workbook", lambda *_: b"")
        patch.setattr(evidence_files, "evidence_workbook", lambda *_: b"")
        yield


def night(folder, rows, **study):
    """x, and the number of vanished rejections that have no ruling."""
    for old in (folder / "exports").glob("*"):
        old.unlink()
    result = run_study(write_study(folder, rows, **study), folder / "out")
    return result.counts.crack_like, result.audit.review_totals.get("vanished", 0)


# What the source shows on two nights, and on the second, x and the vanished rejections.
CHANGES = {
    "deleted": ([H1], [], 1, 1),
    "overwritten": ([H1], [form("1")], 1, 1),
    "soft-deleted": ([H1], [{**H1, "inspector": "deleted"}], 1, 1),
    "backdated out of the window": ([H1], [{**H1, "inspected_at": "2021-01-01"}], 1, 1),
    "count lowered": ([form("1", features_rejected=3)], [form("1", features_rejected=1)], 3, 2),
    "one hole for another": ([H1], [form("1", rejected_features="H2")], 2, 1),
    "failed hone made a pass": (
        [H1, hone("2", "H1", rejected_features="H1")],
        [H1, hone("2", "H1")],
        1,
        1,
    ),
    "deleted with its pass": ([H1, hone("2", "H1")], [], 1, 1),
    "deleted, and its pass is left": ([H1, hone("2", "H1")], [hone("2", "H1")], 1, 1),
    "overwritten by its own pass": ([H1], [hone("1", "H1")], 1, 1),
    "count lowered, with passes": (
        [form("1", features_rejected=3)],
        [form("1", features_rejected=2), hone("2", "", inspected=3)],
        1,
        1,
    ),
    "backdated to before a pass": (
        [{**H1, "inspected_at": "2022-01-13"}, hone("2", "H1")],
        [H1, hone("2", "H1")],
        1,
        0,
    ),
    "later of two forms deleted": (
        [H1, {**H1, "form_id": "2", "inspected_at": "2022-01-11"}],
        [H1],
        1,
        1,
    ),
    "filed under another number": ([H1], [{**H1, "form_id": "2"}], 1, 0),
    "was excluded": ([{**H1, "inspector": "deleted"}], [], 0, 0),
    "draft completed and passed": (
        [{**H1, "inspected_at": "", "serial_number": ""}],
        [H1, hone("2", "H1")],
        0,
        0,
    ),
    "count given its name": ([form("1", features_rejected=1)], [H1], 1, 0),
    "unreadable, then mended": ([{**H1, "features_inspected": "?"}], [H1, hone("2", "H1")], 0, 0),
}


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changed")
    settings = "start = 2022-01-01\non_invalid = 'quarantine'"
    for place in (0, 1, 1):
        rows = [
            {**row, "part_number": case, "form_id": f"{case} {row['form_id']}"}
            for case, nights in CHANGES.items()
            for row in nights[place]
        ]
        night(folder, [SOUND, *rows], settings=settings, tables=SOFT_DELETED)
    return folder / "out"


@pytest.mark.parametrize("case", CHANGES)
def test_change_in_the_source(changed, case):
    for run in kept_runs(changed)[1:]:
        found = run.table("rejections").filter(part_number=case)
        assert found["crack_like", "is_vanished"].sum().row(0) == CHANGES[case][2:]


def test_vanished_rejection_is_explained_and_verifies(changed, cli):
    status, said = cli("explain", "deleted 1", "--out", changed)
    assert (status, "read by run 1" in said, 'line 3: form_id="deleted 1"' in said) == (
        0,
        True,
        True,
    )
    assert cli("verify", "--out", changed)[0] == 0
    assert (
        "unresolved -> unresolved (vanished), crack-like +0"
        in cli("diff", "1", "2", "--out", changed)[1]
    )


def test_it_counts_until_it_returns_or_is_ruled_on(tmp_path):
    assert [night(tmp_path, [SOUND, *rows]) for rows in ([H1], [], [H1], [])] == [
        (1, 0),
        (1, 1),
    ] * 2
    assert night(tmp_path, [SOUND], rulings=[ruling("H1", "cleared")]) == (0, 0)


def test_earlier_text_is_judged_by_todays_study(tmp_path):
    columns = ["form_id", "inspected_at", "serial_number", "features_inspected"]
    right = (
        "".join(f'{name} = "{name}"\n' for name in columns)
        + 'rejected_features = "rejected_features"'
    )
    wrong = right.replace('= "rejected_features"', '= "part_number"')
    source = 'ignore = ["stage", "status", "part_number", "rejected_features"]'
    later = {**SOUND, "inspected_at": "2022-03-01"}
    assert night(tmp_path, [later, H1], fields=wrong, source=source) == (2, 0)
    assert night(tmp_path, [later], fields=wrong, source=source) == (2, 1)
    assert night(tmp_path, [later, form("3", serial_number="3")], fields=right, source=source) == (
        1,
        1,
    )
    assert night(tmp_path, [later], fields=right, source=source, settings="start = 2022-02-01") == (
        0,
        0,
    )
    assert night(tmp_path, [later], fields=right, source=source) == (1, 1)


def test_a_condition_that_reads_a_new_number_judges_what_earlier_runs_read_too(tmp_path):
    rows = [{**row, "diameter": size} for row, size in ((SOUND, "0.25"), (H1, "0.5"))]
    assert night(tmp_path, rows) == (1, 0)
    assert night(tmp_path, rows, tables=exclusion("number(diameter) > 0.3")) == (0, 0)


def test_text_that_todays_study_cannot_read_is_remembered_as_it_was_mapped(tmp_path):
    night(tmp_path, {"old.csv": [SOUND, H1]})
    renamed = {"No": "9", "Day": "2022-01-10", "Holes": 10, "Bad": ""}
    fields = 'form_id = "No"\ninspected_at = "Day"\n'
    fields += 'features_inspected = "Holes"\nrejected_features = "Bad"'
    assert night(tmp_path, {"new.csv": [renamed]}, fields=fields) == (1, 1)


@pytest.mark.slow
@pytest.mark.parametrize("serial", [{}, {"serial_number": "1"}])
def test_equal_rows_with_no_form_id_are_remembered_one_for_one(tmp_path, serial):
    row = {"inspected_at": "2022-01-10", "result": "reject", **serial}
    nights = [{"a.csv": [row] * 3}, {"b.csv": [row] * 2, "c.csv": [row] * 2}, {"c.csv": [row]}]
    assert [night(tmp_path, files) for files in nights] == [(3, 0), (3, 1), (3, 2)]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ids", "counts", "features"])
def test_over_random_nights_x_falls_only_where_a_reinspection_came(tmp_path, kind):
    rng = random.Random(kind)
    pool = plain.random_rows(30, kind, forms=400)
    for row in pool:
        row["serial_number"] += rng.choice("abcd")
        row["feature_type"] = "bolt"
    results = [
        name for name in ("result", "rejected_features", "features_rejected") if name in pool[0]
    ]
    edits = [results, ["inspected_at"], ["serial_number"], ["status"], ["stage"], ["inspector"]]
    tables = plain.HONE + exclusion("inspector = 'manual' and stage = 'initial'")
    rows, before, honed, rose = rng.sample(pool, 200), Counter(), set(), 0
    for number in range(5):
        files = {}
        for row in rows + rng.sample(rows, 20):
            files.setdefault(f"{rng.randrange(3)}.csv", []).append(row)
        night(tmp_path, files, tables=tables)
        rejections = kept_runs(tmp_path / "out")[-1].table("rejections")
        now = Counter(rejections.filter("crack_like")["part_number", "serial_number"].rows())
        # An excluded rejection that appears takes with it the hone that alone had shown it.
        doors = {
            (row["part_number"], row["serial_number"], str(row))
            for row in rows
            if row["stage"] == "post_hone" or row["inspector"] == "manual"
        }
        assert set(before - now) <= {door[:2] for door in doors ^ honed}
        rose += now.total() > before.total()
        before, honed = now, doors
        kept = [row for row in rows if rng.random() > 0.15]
        rows = [
            {**row, **{name: rng.choice(pool)[name] for name in rng.choice(edits)}}
            if rng.random() < 0.15
            else row
            for row in kept
        ]
        rows += [
            {
                **row,
                **{name: rng.choice(pool)[name] for name in results},
                "updated_at": f"2022-04-0{number + 1}",
            }
            for row in rng.sample(kept, 5)
        ]
        rows += [row for row in rng.sample(pool, 15) if row["stage"] == "initial"]
    assert rose >= 3


def test_vanished_rejection_is_explained_without_the_run_that_read_it(changed, cli, tmp_path):
    alone = shutil.copytree(changed, tmp_path / "out", ignore=shutil.ignore_patterns("000001"))
    status, said = cli("explain", "deleted 1", "--out", alone)
    assert (status, "The source no longer shows this rejection" in said) == (0, True)
