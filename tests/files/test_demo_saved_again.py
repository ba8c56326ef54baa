"""Oracle: the totals of the case study in NASA/TM-20250004074, to which the demo is built."""

import csv
import io

import pytest

from ndescope.fixtures.examples import EXAMPLES
from ndescope.flows.steps.check import check_study
from support.saving import DATE_FORMS, FORMS


@pytest.fixture(scope="module")
def demo():
    return EXAMPLES["factory"].inputs()


@pytest.mark.parametrize(
    ("ending", "save"), (FORMS | DATE_FORMS).items(), ids=[*FORMS, *DATE_FORMS]
)
def test_the_demo_gives_the_same_counts_in_every_form(demo, tmp_path, ending, save):
    (tmp_path / "exports").mkdir()
    (tmp_path / "exports" / f"~$et_2022.{ending}").write_bytes(b"\x05Owner")
    for name, content in demo.items():
        text = content.decode("utf-8-sig")
        if name.endswith(".csv"):
            rows = list(csv.reader(io.StringIO(text, newline="")))
            (tmp_path / f"{name.removesuffix('csv')}{ending}").write_bytes(save(rows))
        else:
            windows = text.replace("exports/*", "exports\\*").replace('.csv"', f'.{ending}"')
            (tmp_path / name).write_text(windows, "utf-8-sig", newline="\r\n")
    counts = check_study(tmp_path / "study.toml").counts
    assert (counts.inspections, counts.initial_rejections, counts.crack_like) == (33_630, 85, 6)
