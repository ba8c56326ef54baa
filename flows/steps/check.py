"""`ndescope check`: counts a study as a run would, and keeps nothing."""

import tempfile
from pathlib import Path

from ...history.workspace import Workspace, is_output_folder
from ...ingest.store import Store
from ...schemas.tally import Tally
from . import counting as steps
from .descope import count_without_keeping
from .problems import Problems
from .sources import ingest_sources


def check_study(study: Path) -> Tally:
    """Count in a temporary folder. Raises `InputError` with every problem that can be found."""
    problems = Problems(patient=True)
    rulebook = steps.read_study(study, problems)
    if rulebook.study_file.study.fracture and rulebook.study_file.study.pod:
        with problems.noting():
            steps.read_linked_studies(rulebook.study_file)
    with tempfile.TemporaryDirectory(prefix="ndescope-") as scratch:
        store = Store(Path(scratch), Path(scratch))
        out = study.parent if is_output_folder(study.parent) else Path(scratch)
        workspace = Workspace(out, store)
        inputs = ingest_sources(rulebook.study_file, workspace, problems)
        return count_without_keeping(rulebook, inputs, store, problems)[0]
