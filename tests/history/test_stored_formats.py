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
    assert cli("verify", "1")[0] == 0
    assert "inspections  30 -> 10" in cli("diff")[1]
    assert 'line 4: form_id="F3"' in cli("explain", "F3", "--run", "1")[1]
    result = run_study("study.toml", "out")
    assert (result.counts.crack_like, result.audit.review_totals["vanished"]) == (2, 1)
    assert cli("verify", "3")[0] == 0
