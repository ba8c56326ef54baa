"""A folder written in each released format opens whole. The archives are never made again.

format_1.zip holds two runs of a simulated study. The first has n = 30 and x = 3; before the second,
form F3 and its rejection were deleted from the export.
"""

import zipfile
from pathlib import Path

from ndescope.flows import run_study


def test_format_1_verifies_and_takes_another_run(tmp_path, monkeypatch, cli):
    zipfile.ZipFile(Path(__file__).with_name("format_1.zip")).extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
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
    assert run_study("study.toml", "out").counts.crack_like == 3
