"""Oracle: the totals of the case study in NASA/TM-20250004074, to which the demo is built."""

import csv
import io

import pytest

from ndescope.fixtures.examples import EXAMPLES
from ndescope.flows.steps.ingestion import ingest_sources
from ndescope.flows.steps.problems import Problems
from ndescope.history.workspace import preview_workspace
from ndescope.ingest.files import LINE, read_small_table
from ndescope.schemas.study.study_file import load_study
from support.saving import DATE_FORMS, FORMS
from support.studies import check_study


@pytest.fixture(scope="module")
def demo():
    return EXAMPLES["factory"].inputs()


@pytest.fixture(scope="module")
def counts_of():
    """A study's counts. They follow from its text as read, so each such text is counted once."""
    by_text = {}

    def run(study):
        study_file = load_study(study)
        with preview_workspace(study.parent) as workspace:
            inputs = ingest_sources(study_file, workspace, Problems())
            tables = [table for stored in inputs for table in stored.tables]
            frames = [workspace.store.get("raw", part) for table in tables for part in table.parts]
        rulings = [
            read_small_table(path, required=["decision"]) for path in study_file.ruling_files
        ]
        cells = (frame.drop(LINE).write_json() for frame in (*frames, *(r.frame for r in rulings)))
        text = (*cells, *((table.decimal, table.rows) for table in tables))
        if text not in by_text:
            by_text[text] = check_study(study).counts
        return by_text[text]

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ending", "save"), (FORMS | DATE_FORMS).items(), ids=[*FORMS, *DATE_FORMS]
)
def test_the_demo_gives_the_same_counts_in_every_form(demo, counts_of, tmp_path, ending, save):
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
    counts = counts_of(tmp_path / "study.toml")
    assert (counts.inspections, counts.initial_rejections, counts.crack_like) == (33_630, 85, 6)
