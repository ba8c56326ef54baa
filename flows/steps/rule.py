"""`ndescope rule`: from a filled review workbook to the study's rulings file."""

from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from ...history.rulings_file import add_rulings
from ...history.workspace import is_output_folder, preview_workspace
from ...ingest.review_workbook import read_review
from ...ingest.rulings import RULING_TYPES, each_once
from . import counting
from .problems import Problems
from .sources import ingest_sources

_WORDING = [name for name in RULING_TYPES if name not in ("source", "line", "is_ticket")]


@dataclass(frozen=True)
class RulingsAdded:
    """What the workbook changed. `path` is None if it held nothing new."""

    added: int
    known: int
    path: Path | None
    crack_like_before: int
    crack_like_after: int
    notes: list[str]


def take_rulings(workbook: Path, study: Path, out: Path | None) -> RulingsAdded:
    """Add the workbook's new rulings, once the study is known to run with all of them."""
    filled, notes = read_review(workbook)
    problems = Problems()
    rulebook = counting.read_study(study, problems)
    new = filled.join(
        rulebook.rulings.as_written, _WORDING, "anti", nulls_equal=True, maintain_order="left"
    )
    rulings = replace(rulebook.rulings, own=each_once(pl.concat([rulebook.rulings.own, new])))
    folders = (
        [out]
        if out
        else [
            workbook.parent,
            workbook.parent.parent,
            study.parent / "out",
            Path("out"),
            study.parent,
        ]
    )
    with preview_workspace(next(filter(is_output_folder, folders), None)) as found:
        workspace = replace(found, not_exports=[workbook])
        inputs = ingest_sources(rulebook.study_file, workspace, problems)
        intake = counting.map_and_validate(rulebook, inputs, workspace, problems)
        judgement = counting.apply_rules(rulebook, intake, workspace)
        remembered = counting.compare_with_last_run(rulebook, intake, judgement, workspace)
        before, after = (
            counting.reconcile_and_count(
                each, intake, judgement, remembered, workspace
            ).tally.counts
            for each in (rulebook, replace(rulebook, rulings=rulings))
        )
    path = add_rulings(rulebook.study_file, new) if new.height else None
    known = filled.height - new.height
    return RulingsAdded(new.height, known, path, before.crack_like, after.crack_like, notes)
