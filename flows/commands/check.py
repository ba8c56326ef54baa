"""`ndescope check`: counts a study as a run would, and keeps nothing."""

from pathlib import Path

import polars as pl

from ...history.workspace import is_output_folder, preview_workspace
from ...ingest.store import Store
from ...risk.assessment import assess_risk
from ...risk.assessment.result import DescopeResult
from ...schemas.records import column_of
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import Tally
from ..steps import counting as steps
from ..steps.problems import Problems
from ..steps.sources import ingest_sources

_RECORDS_SHOWN, _OF_EACH_OTHER_KIND = 4, 2
_PLACE_AND_RULE = ("source", "line", "rule")


def check_study(study: Path, out: Path | None = None) -> Tally:
    """Count in a temporary folder. Raises `InputError` with every problem that can be found.

    If `out` is an output folder, the rejections that it remembers are counted too.
    """
    return _counted(study, out)[1]


def preview_study(study: Path, out: Path | None = None) -> tuple[DescopeResult, pl.DataFrame]:
    """The result that a run would give, less any crack growth, and some records as understood."""
    study_file, tally, records = _counted(study, out)
    return assess_risk(tally, study_file), records


def _counted(study: Path, out: Path | None) -> tuple[StudyFile, Tally, pl.DataFrame]:
    problems = Problems(keep_going=True)
    rulebook = steps.read_study(study, problems)
    study_file = rulebook.study_file
    if study_file.study.fracture and study_file.study.pod:
        with problems.collecting():
            steps.read_linked_studies(study_file)
    with preview_workspace(out if out and is_output_folder(out) else study.parent) as workspace:
        inputs = ingest_sources(study_file, workspace, problems)
        counted = steps.count_without_keeping(rulebook, inputs, workspace, problems)
        records = _sample_records(counted.judgement.ledger, study_file, workspace.store)
    return study_file, counted.tally, records


def _sample_records(ledger: tuple[str, ...], study_file: StudyFile, store: Store) -> pl.DataFrame:
    """The first few, with the first rejections and reinspections, and the first set aside."""
    records = pl.concat(store.scan("ledger", part) for part in ledger)
    is_initial = pl.col("stage") == "initial"
    kinds = (
        is_initial & (pl.col("rejections") > 0),
        ~is_initial,
        ~pl.col("fate").is_in(["counted", "reinspection"]),
    )
    samples = [records.filter(kind).head(_OF_EACH_OTHER_KIND) for kind in kinds]
    found = pl.concat(pl.collect_all([records.head(_RECORDS_SHOWN), *samples]))
    fields = [name for name in study_file.study.mapped_fields if not name.startswith("post_hone")]
    shown = [name for name in dict.fromkeys([*fields, "stage"]) if name not in _PLACE_AND_RULE]
    return found.unique(maintain_order=True).select(
        *_PLACE_AND_RULE, *(pl.col(column_of(name)).alias(name) for name in shown)
    )
