"""Renders a study's result as an HTML report, and as a summary in plain text."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import altair as alt
from altair.utils.schemapi import debug_mode

from ...risk.assessment.audit_trail import Audit
from ...risk.assessment.crack_growth_result import CrackGrowth
from ...risk.assessment.result import DescopeResult
from ...risk.bounds import LIKELIHOOD_NAMES, Bound, Level
from ...schemas.tally import FieldName
from ...schemas.wording import (
    confidence,
    counted,
    group_name,
    percent_up,
    shortened,
    significant,
    whole,
)
from ..page import compile_templates, render_page
from ..plan_page import plan_charts
from ..summaries import STATUS_LABELS, cells_in_words, plan_sentences
from ..svg_charts import to_svg
from ..tail_page import tail_charts
from .board_sheet import (
    concerns_that_fit,
    decision_of,
    next_level,
    statuses,
    steadiness,
    why_it_governs,
)
from .charts import control_charts, exceedance_chart, group_chart, history_chart, linked_to_records

_MAX_VERSIONS, _MAX_NAMES = 16, 120


def render_report(result: DescopeResult) -> str:
    """One HTML page that needs no network. `record_search` then fills in its run and records."""
    # Altair would check each object against its schema as it is made, which doubles its time.
    # Vega draws without the GIL, so one chart is built while another is drawn.
    with debug_mode(False), ThreadPoolExecutor(2) as pool:
        drawn = {name: pool.submit(to_svg, chart, name) for name, chart in _charts(result)}
        compile_templates("descope/")
    figures = {name: svg.result() for name, svg in drawn.items()}
    figures["history"] = linked_to_records(figures["history"])
    return render_page(
        "descope/report.html.j2",
        result=result,
        figures=figures,
        plan_sentences=plan_sentences(result.plan, shortened(result.study.feature, 40)),
        next_level=next_level(result),
        why_it_governs=why_it_governs(result),
        statuses=statuses(result),
        steadiness=steadiness,
        sheet_concerns=concerns_that_fit(result.concerns),
        rule_names=_rule_names(result.audit),
        log10=math.log10,
        likelihood_names=LIKELIHOOD_NAMES,
        status_labels=STATUS_LABELS,
        cells_in_words=cells_in_words,
        name_grid=_name_grid(result.audit.field_names),
    )


def summary(result: DescopeResult) -> str:
    """The terminal summary: the bound, five statuses and concerns. The caller prints warnings."""
    decision, risk, bound = decision_of(result), result.risk, result.headline
    simulated = " (simulated data)" if result.study.simulated else ""
    feature = shortened(result.study.feature, 40)

    def level(of: Bound | Level, per: str = "") -> str:
        shown = percent_up(of.upper_bound, result.study.matrix_limits)
        return f"{shown}{per and ' per '}{per} (likelihood {of.likelihood})"

    is_pooled = decision.basis == "pooled"
    whose = "" if is_pooled else f" of {group_name('part_number', decision.part_number)}"
    whole_part = f", and {level(decision.per_part, 'physical part')}" if decision.per_part else ""
    if decision.per_part and decision.per_part.part_number != decision.part_number:
        whole_part += f" on {group_name('part_number', decision.per_part.part_number)}"
    lines = [
        shortened(result.study.title, 200) + simulated,
        f"{counted(bound.crack_like, 'crack-like rejection')} in "
        f"{counted(bound.inspections, 'inspection')}{whose}{whose and ', which governs'}.",
        f"At {confidence(bound.confidence)} confidence the risk is at most {level(bound, feature)}"
        f"{whole_part}.",
    ]
    if decision.cracks_to_next_level and (raised := next_level(result)):
        more = counted(decision.cracks_to_next_level, "more crack")
        lines.append(f"{more} would raise it to {level(raised, feature)}.")
    if beside := result.headline_if_clustered:
        lines.append(f"Allowing for cracks that come in clusters, it is {level(beside, feature)}.")
    if not is_pooled:
        lines.append(
            f"The paper's pooled figure, for {whole(risk.crack_like)} in "
            f"{whole(risk.inspections)}, is {level(risk, feature)}."
        )
    if decision.has_few_inspections:
        lines.append(why_it_governs(result))
    lines.append(" ".join(f"{name}: {each.word}." for name, each in statuses(result).items()))
    pooled = "" if is_pooled else " of all part numbers"
    if result.tail and result.tail.upper_bound is not None:
        lines.append(
            f"From flaw sizes{pooled}, the chance of a flaw above the critical size of "
            f"{result.tail.critical:.3g} is at most {percent_up(result.tail.upper_bound)}."
        )
    if result.fracture and (sentences := flight_risk_sentences(result.fracture, feature)):
        lines.append(sentences + (pooled and f" It uses the flaw sizes{pooled}."))
    lines += [f"- [{concern.code}] {shortened(concern.text, 600)}" for concern in result.concerns]
    return "\n".join(lines)


def _charts(result: DescopeResult) -> Iterator[tuple[str, alt.TopLevelMixin]]:
    yield "history", history_chart(result)
    yield from control_charts(result).items()
    yield from plan_charts(result.plan).items()
    if result.tail:
        yield from tail_charts(result.tail).items()
    if result.fracture and result.fracture.exceedance:
        yield "exceedance", exceedance_chart(result.fracture)
    if len(result.parts) > 1:
        yield "parts", group_chart(result.similitude, result.risk)


def _rule_names(audit: Audit) -> dict[str, str]:
    """Each rule's display name, which is the label of its row in the table of counts."""
    names = {rule.name: rule.name for rule in audit.rules}
    names |= {fate.rule: fate.label for fate in audit.fates if fate.label}
    rules = {"reinspection": "reject_after_hone", "ruling": "adjudications"}
    return names | {rules[door.door]: door.label for door in audit.account if door.door in rules}


def _name_grid(names: Sequence[FieldName]) -> dict[str, Any]:
    """Data for the paper's figure 6: the number of values per field, source name and version."""
    values = {(each.field, each.name, each.version): each.values for each in names}
    held: dict[str, set[tuple[str | None, str]]] = {}
    for each in names:
        held.setdefault(each.version, set()).add((each.field, each.name))
    versions = list(held)
    if len(versions) > _MAX_VERSIONS:
        # Hundreds of files with the same header say no more than the first of them.
        firsts = {frozenset(held[version]): version for version in reversed(versions)}
        versions = [v for v in versions if firsts[frozenset(held[v])] == v][:_MAX_VERSIONS]
    keys = dict.fromkeys((each.field, each.name) for each in names)
    ordered = sorted(keys, key=lambda key: (key[0] is None, key[0] or ""))[:_MAX_NAMES]
    rows = [(*key, [values.get((*key, version), 0) for version in versions]) for key in ordered]
    cut = len(versions) < len(held) or len(ordered) < len(keys)
    return {"versions": versions, "rows": rows, "cut": cut}


def flight_risk_sentences(growth: CrackGrowth | None, feature: str = "feature") -> str:
    """Describe the flight risk, or return "". Numbers with too few samples are left out."""
    if growth is None or growth.pof_without_nde is None or growth.pof_with_nde is None:
        return ""
    if not growth.without_nde_resolved:
        return "The crack growth analysis simulated too few failures to give a probability."
    first = (
        "Crack growth, which assumes more, puts the chance that one "
        f"{feature} fails within {counted(growth.missions, 'mission')} at no more than "
        f"{percent_up(growth.pof_without_nde)} without the inspection."
    )
    if growth.risk_ratio is None:
        return f"{first} Its sample is too small to give the chance with the inspection."
    return (
        f"{first} That is {significant(growth.risk_ratio, 2)} times the "
        f"{percent_up(growth.pof_with_nde)} with the inspection."
    )
