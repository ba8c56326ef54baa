import polars as pl
import pytest

from ndescope.flows.steps.problems import Problems
from ndescope.flows.steps.sources import ingest_sources
from ndescope.history.workspace import preview_workspace
from ndescope.ingest.records.intake import take_in
from ndescope.schemas import InputError
from ndescope.schemas.study.study_file import load_study
from support.shapes import write_files


@pytest.fixture
def mapped(tmp_path):
    """Shapes and maps some files, short of the rules. Gives the records and the warnings."""

    def run(files, *study, **keys):
        study_file, problems = load_study(write_files(tmp_path, files, *study, **keys)), Problems()
        with preview_workspace(tmp_path) as workspace:
            inputs = ingest_sources(study_file, workspace, problems)
            intake = take_in(study_file, inputs, workspace.store, {}, lambda _: None)
            problems.found += intake.errors
            problems.stop_if_any()
            records = pl.concat(workspace.store.get("cache", b.digest) for b in intake.batches)
        assert records["source_rows"].sum() == sum(stored.record_rows for stored in inputs)
        return records, " ".join(map(str, intake.warnings))

    return run


@pytest.fixture
def refusal(mapped):
    """The message with which `mapped` stops."""

    def run(*study, **keys):
        with pytest.raises(InputError) as stop:
            mapped(*study, **keys)
        return str(stop.value)

    return run
