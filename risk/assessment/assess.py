"""Runs each step of the risk assessment on a study's tally, to build result.json's content."""

from dataclasses import replace
from typing import Literal

from ...schemas.findings import with_findings
from ...schemas.study.study_file import Study, StudyFile
from ...schemas.tally import Tally
from ..bounds import QUALIFYING_POD, Bound, RiskScale, limits_of
from ..planning import Goals, Plan, plan
from .audit_trail import audit_trail
from .checklist import checklist
from .concerns import as_concern, find_concerns
from .context import context, tail_estimate
from .crack_growth_result import CrackGrowth
from .decision import decide
from .groups import compare_with_features_per_part, hardware_warnings, part_bounds, similitude
from .result import Change, DescopeResult, Scope
from .stability import baseline_warnings, process_control, time_history
from .timeline import Timeline


def assess_risk(
    tally: Tally, study_file: StudyFile, growth: CrackGrowth | None = None
) -> DescopeResult:
    """Compute the bound and its supporting evidence. The same tally gives the same result."""
    study, x, n = study_file.study, tally.counts.crack_like, tally.counts.inspections
    pod = study.inspection.pod or QUALIFYING_POD
    scale = RiskScale(study.settings.confidence, limits_of(study.settings.matrix), pod)
    timeline = Timeline(tally, study.process_control.bin_days)
    parts, compared = part_bounds(tally, study, scale), similitude(tally, study, scale)
    control = process_control(tally, timeline, study)

    def plan_for(population: Bound) -> Plan:
        per_day = timeline.features_per_day * population.inspections / n
        goals = Goals(**study.planning.model_dump(), per_day=per_day)
        counts = population.crack_like, population.inspections
        return plan(*counts, None, goals, scale.confidence, scale.limits)

    result = DescopeResult(
        study=_scope(study, timeline),
        counts=tally.counts,
        risk=scale.bound(x, n),
        concerns=(),
        warnings=(),
        parts=parts,
        process_control=control,
        similitude=compared,
        context=context(tally, study, scale, parts, compared, growth),
        tail=tail_estimate(tally, study, growth),
        fracture=growth,
        plan=plan_for(scale.bound(x, n)),
        checklist=(),
        history=time_history(timeline, study, control.baseline),
        audit=audit_trail(tally, study),
    )
    result = replace(result, checklist=checklist(result, study_file))
    decision = decide(result, tally, study, scale)
    result = replace(result, decision=decision)
    # Rebuild the checklist: the decision needs its pooling item, and changes its sample size item.
    result = replace(result, checklist=checklist(result, study_file))
    if decision.basis == "part_number" and decision.inspections:
        result = replace(result, plan=plan_for(decision.per_feature))
    of_records = (*tally.findings, *compare_with_features_per_part(tally, study))
    of_counting = [each for each in of_records if each.severity == "concern"]
    concerns = find_concerns(result, study_file, of_counting)
    result = replace(result, concerns=tuple(map(as_concern, concerns)))
    warnings = (*hardware_warnings(study, parts), *baseline_warnings(timeline, study))
    others = (each for each in of_records if each.severity != "concern")
    findings = (*others, *warnings, *concerns)
    # The result must not depend on the study file's name or folder.
    path = str(study_file.path)
    unnamed = (
        each.at(replace(each.place, file="The study file")) if each.place.file == path else each
        for each in findings
    )
    return replace(with_findings(result, unnamed), findings=findings)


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
