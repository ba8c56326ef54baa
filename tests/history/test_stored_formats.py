"""A folder written in each released format opens whole. The archives are never made again.

Both hold a simulated study, from whose export form F3 and its rejection were deleted after run 1.

format_1.zip has two runs. The first has n = 30 and x = 3.

format_2.zip has three, with n = 155, 135 and 235, and an export of the last as sent.zip. Of its
five rejections, H1 passed after honing but is ruled crack-like, and a ticket clears H7, so x = 4.
One file is in cp1252, and a workbook has a hidden sheet of records and a sheet of something else.
"""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

from ndescope.flows import run_study
from ndescope.flows.nightly.alerts import find_alerts
from ndescope.history.kept_runs import kept_runs
from ndescope.history.publish import digests_under
from support.studies import check_study

pytestmark = pytest.mark.usefixtures("no_charts")


@pytest.fixture
def extract(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: shutil.unpack_archive(Path(__file__).with_name(name))


def test_format_1_verifies_and_takes_another_run(extract, cli):
    extract("format_1.zip")
    status, said = cli("verify", "1")
    assert (status, "edition 1 of the counting rules" in said) == (0, True)
    assert "It kept 3 crack-like rejections in 30 inspections. Today's rules give 3 " in said
    assert "inspections  30 -> 10" in cli("diff")[1]
    assert 'line 4: form_id="F3"' in cli("explain", "F3", "--run", "1")[1]
    # The second run let the deleted rejection go. Today's rules find it again in the first.
    result = run_study("study.toml", "out")
    assert (result.counts.crack_like, result.audit.review_totals["vanished"]) == (3, 1)
    assert "crack-like   2 -> 3" in cli("diff")[1]
    assert 'line 4: form_id="F3"' in cli("explain", "F3")[1]
    assert [cli("verify", run)[0] for run in "123"] == [0, 0, 0]

    first, _, latest = kept_runs(Path("out"))
    alerts = find_alerts(latest, first)
    (fell,) = (alert for alert in alerts if alert.event == "ndescope.inspections.fell")
    assert (fell.details, fell.message.count("no longer counted")) == ({"from": 30, "to": 10}, 1)
    assert not any("crack-like" in alert.event for alert in alerts)
    (vanished,) = (alert for alert in alerts if alert.details.get("code") == "vanished")
    assert len(vanished.details["rejections"]) == 1
    assert run_study("study.toml", "out").counts.crack_like == 3


def test_format_1_exports_with_its_records(extract, cli):
    extract("format_1.zip")
    assert cli("export", "2")[0] == 0
    shutil.rmtree("out")
    status, said = cli("verify", "ndescope-run-2.zip")
    assert (status, "edition 1 of the counting rules" in said) == (0, True)
    assert {"evidence.xlsx", "records.html"} < {*zipfile.ZipFile("ndescope-run-2.zip").namelist()}


def test_format_2_is_compared_explained_and_exported_without_a_change(extract, cli):
    extract("format_2.zip")
    before = digests_under(Path("out"))
    said = cli("diff", "1", "2")[1]
    assert "inspections  155 -> 135" in said
    assert "A / 2 / H5: unresolved -> unresolved (vanished), crack-like +0" in said
    said = cli("explain", "F3")[1]
    assert ("read by run 1" in said, 'inspector="Lefèvre"' in said) == (True, True)
    assert "A / 3 / H7: not crack-like" in cli("explain", "F4")[1]
    assert "exports/more.xlsx [Old], line 2" in cli("explain", "F6")[1]
    assert cli("export", "--to", "again.zip")[0] == 0
    assert digests_under(Path("out")) == before
    for export, is_of_that_release in (("sent.zip", True), ("again.zip", False)):
        status, said = cli("verify", export)
        assert (status, "Run 3 recomputes from its raw text" in said) == (0, True), said
        assert ("Other versions of the software" in said) == is_of_that_release


def test_format_2_takes_another_run_and_keeps_its_memory(extract, cli):
    extract("format_2.zip")
    before = digests_under(Path("out/runs"))
    assert cli("verify")[0] == 0
    # F5's rejection is deleted too. Only a run of the earlier release has read it.
    Path("exports/more.xlsx").unlink()
    result = run_study("study.toml", "out")
    assert (result.counts.inspections, result.counts.crack_like) == (150, 4)
    assert result.audit.review_totals["vanished"] == 2
    assert json.loads(Path("out/warehouse/format.json").read_bytes()) == {"format": 3}
    assert digests_under(Path("out/runs")).items() >= before.items()
    assert "inspections  235 -> 150" in cli("diff")[1]
    assert 'line 4: form_id="F3"' in cli("explain", "F3")[1]
    assert cli("verify")[0] == 0
    assert check_study(Path("study.toml"), Path("out")).counts.crack_like == 4

    *_, old, new = kept_runs(Path("out"))
    about = {alert.details.get("code", alert.event): alert for alert in find_alerts(new, old)}
    assert [each["feature_id"] for each in about["vanished"].details["rejections"]] == ["H9"]
    assert "ndescope.crack-like.new" not in about
    # Format 2 kept a table's notes as sentences, and format 3 keeps them as findings.
    (sentence,), (finding,) = (run.manifest.inputs[0].tables[0].notes for run in (old, new))
    assert str(sentence).startswith("Line 2 is not UTF-8, so the encoding was taken to be cp1252")
    assert [edit.key[-1] for fix in finding.fixes for edit in fix] == ["encoding"]
