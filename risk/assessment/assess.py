"""Puts the parts of the assessment together."""

import dataclasses
from typing import Literal

from ...schemas.study.study_file import Study, StudyFile
from ...schemas.tally import Tally
from ..planning import Goals, plan
from ..upper_bound import limits_of
from .audit_trail import audit_trail
from .charted_history import history
from .checklist import checklist
from .concerns import concerns
from .crack_growth_result import CrackGrowth
from .flaw_sizes import tail_estimate
from .groups import parts, similitude
from .other_assumptions import context, quantity_warnings
from .result import Change, DescopeResult, Scope
from .scale import Scale
from .stability import process_control
from .timeline import Timeline


def assess_risk(
    tally: Tally, study_file: StudyFile, growth: CrackGrowth | None = None
) -> DescopeResult:
    """Work out the bound and its evidence. The same tally always gives the same result."""
    study = study_file.study
    scale, timeline = Scale(study), Timeline(tally, study.process_control.bin_days)
    risk = scale.bound(tally.counts.crack_like, tally.counts.inspections)
    each_part, compared = parts(tally, study, scale), similitude(tally, study, scale)
    control, baseline_warnings = process_control(tally, timeline, study)
    goals = Goals(**study.planning.model_dump(), per_day=timeline.features_per_day)
    result = DescopeResult(
        study=_scope(study, timeline),
        counts=tally.counts,
        risk=risk,
        concerns=(),
        warnings=(*tally.warnings, *quantity_warnings(study, each_part), *baseline_warnings),
        parts=each_part,
        process_control=control,
        similitude=compared,
        context=context(tally, study, scale, each_part, compared, growth),
        tail=tail_estimate(tally, study, growth),
        fracture=growth,
        plan=plan(risk.crack_like, risk.inspections, None, goals, scale.confidence, scale.limits),
        checklist=(),
        history=history(timeline, study, control.baseline),
        audit=audit_trail(tally, study),
    )
    result = dataclasses.replace(result, checklist=checklist(result, study))
    return dataclasses.replace(result, concerns=concerns(result, study))


def _scope(study: Study, timeline: Timeline) -> Scope:
    settings = study.settings
    changes = []
    for change in sorted(study.process_changes, key=lambda each: each.date):
        effect: Literal["earlier", "restarts", "after_window"] = "earlier"
        if settings.end and change.date > settings.end:
            effect = "after_window"
        elif change.date == study.first_day:
            effect = "restarts"
        changes.append(Change(change.date, change.description, effect))
    return Scope(
        title=settings.title,
        simulated=settings.simulated,
        feature=study.hardware.feature,
        start=study.first_day,
        end=settings.end,
        first_day=timeline.first_day,
        last_day=timeline.last_day,
        matrix=settings.matrix if isinstance(settings.matrix, str) else "own",
        matrix_limits=limits_of(settings.matrix),
        process_changes=tuple(changes),
    )
