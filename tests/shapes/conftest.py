import polars as pl
import pytest

from ndescope.flows.steps.ingestion import ingest_sources
from ndescope.flows.steps.problems import Problems
from ndescope.history.workspace import preview_workspace
from ndescope.ingest.records.intake import take_in
from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import load_study
from ndescope.schemas.toml_edits import apply_edits
from support.shapes import write_files


def map_study(path):
    """Shapes and maps a study's files, short of the rules. Gives the records and the warnings."""
    study_file, problems = load_study(path), Problems()
    with preview_workspace(path.parent) as workspace:
        inputs = ingest_sources(study_file, workspace, problems)
        intake = take_in(study_file, inputs, workspace.store, {}, lambda _: None)
        problems.found += intake.errors
        problems.stop_if_any()
        records = pl.concat(workspace.store.get("cache", b.digest) for b in intake.batches)
    assert records["source_rows"].sum() == sum(stored.record_rows for stored in inputs)
    return records, intake.warnings


def findings_of(path):
    try:
        return map_study(path)[1]
    except InputError as error:
        return error.findings


@pytest.fixture
def mapped(tmp_path):
    """The records of some files, and the text of the warnings."""

    def run(files, *study, **keys):
        records, warnings = map_study(write_files(tmp_path, files, *study, **keys))
        return records, " ".join(map(str, warnings))

    return run


@pytest.fixture
def refusal(mapped):
    """The message with which `mapped` stops."""

    def run(*study, **keys):
        with pytest.raises(InputError) as stop:
            mapped(*study, **keys)
        return str(stop.value)

    return run


@pytest.fixture
def findings(tmp_path):
    """The errors that stop some files or, if none does, their warnings."""
    return lambda *study, **keys: findings_of(write_files(tmp_path, *study, **keys))


@pytest.fixture
def fixed(tmp_path):
    """The records once a fix is made to the study. That must leave nothing to warn of."""

    def run(fix):
        path = tmp_path / "study.toml"
        path.write_text(apply_edits(path.read_text("utf-8"), fix), "utf-8")
        records, warnings = map_study(path)
        assert not warnings
        return records

    return run
