"""`ndescope check`: counts a study as a run would, and keeps nothing."""

from pathlib import Path

from ...history.workspace import is_output_folder, preview_workspace
from ...schemas.tally import Tally
from . import counting as steps
from .descope import count_without_keeping
from .problems import Problems
from .sources import ingest_sources


def check_study(study: Path, out: Path | None = None) -> Tally:
    """Count in a temporary folder. Raises `InputError` with every problem that can be found."""
    problems = Problems(patient=True)
    rulebook = steps.read_study(study, problems)
    if rulebook.study_file.study.fracture and rulebook.study_file.study.pod:
        with problems.noting():
            steps.read_linked_studies(rulebook.study_file)
    with preview_workspace(out if out and is_output_folder(out) else study.parent) as workspace:
        inputs = ingest_sources(rulebook.study_file, workspace, problems)
        return count_without_keeping(rulebook, inputs, workspace, problems)[0]
