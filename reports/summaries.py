"""Formats bounds, plans and tail fits as plain text. It imports no charts, so it loads quickly."""

import math
from typing import TYPE_CHECKING

from ..risk.bounds import LIKELIHOOD_NAMES, MINIMUM_INSPECTIONS, Bound
from ..risk.planning import Monitoring, Plan, SampleSize
from ..risk.tail_estimate import TailEstimate
from ..schemas.findings import notes_in
from ..schemas.wording import confidence, counted, nines, percent, percent_up, significant, whole

if TYPE_CHECKING:  # It imports polars, which a calculator does not need.
    from ..schemas.tally import Reading

STATUS_LABELS = {
    "read": "Read",
    "unread": "Not read, and could hold a rejection",
    "skipped": "Left out by the study",
    "other_table": "Read as another table of the study",
    "notes": "Blank, or only titles and notes",
}
_ROLE_LABELS = {
    "heading": "in headings and labels",
    "mapped": "in mapped columns",
    "ignored": "in ignored columns",
    "unmapped": "in other columns",
    "note": "in titles and notes",
    "total": "in totals",
    "unread": "unread",
}


def bound_summary(bound: Bound, matrix: str, pod: float) -> str:
    """The bound, its nines, its likelihood level and the relative risk, one to a line."""
    finite = math.isfinite(bound.relative_risk)
    factor = f"at least {significant(bound.relative_risk)} times" if finite else "unlimited"
    lines = [
        f"{counted(bound.crack_like, 'rejection')} in {counted(bound.inspections, 'inspection')}",
        f"Observed rate  {percent(bound.rate)}",
        f"Upper bound    {percent_up(bound.upper_bound)} ({bound.upper_bound:.6g}) per feature, at "
        f"{confidence(bound.confidence)} confidence",
        f"Nines          {nines(bound.nines, 3)}, reported as {bound.whole_nines}",
        f"Likelihood     {bound.likelihood} ({LIKELIHOOD_NAMES[bound.likelihood - 1]}) at "
        f"consequence 5, on the matrix: {matrix}",
        f"Relative risk  {factor}, at a POD of {confidence(pod)}",
    ]
    if bound.inspections < MINIMUM_INSPECTIONS:
        lines.append(f"The method asks for at least {whole(MINIMUM_INSPECTIONS)} inspections.")
    return "\n".join(lines)


def plan_sentences(plan: Plan, feature: str = "feature") -> list[str]:
    """A sentence for each target, up to the first unreachable target, and one on monitoring."""
    sentences = []
    for size in plan.sample_sizes:
        sentences.append(_sample_size_sentence(size, plan))
        if not size.reachable:
            break
    if plan.monitoring:
        sentences.append(_monitoring_sentence(plan.monitoring, plan, feature))
    return sentences


def _sample_size_sentence(size: SampleSize, plan: Plan) -> str:
    goal = f"A bound below {percent(size.target)}"
    if size.inspections is None or size.rejections is None:
        reason = "no number of inspections takes the bound below the rate"
        if size.rate < size.target:
            reason = "it would take over 1e15 inspections"
        return f"{goal} is out of reach at a rate of {percent(size.rate)}, because {reason}."
    if not size.more_inspections:
        return f"{goal} is already reached."
    more = f" in all ({whole(size.more_inspections)} more)" if plan.inspections else ""
    allowed = (
        f"at most {counted(size.rejections, 'rejection')}" if size.rejections else "no rejection"
    )
    return f"{goal} takes {counted(size.inspections, 'inspection')}{more}, with {allowed}."


def _monitoring_sentence(watch: Monitoring, plan: Plan, feature: str) -> str:
    base = (
        f"the rate of {percent(watch.rate)}"
        if plan.rate
        else f"the bound of {percent_up(watch.rate)}"
    )
    rule = (
        f"To notice a rise to {watch.rise:g} times {base} within {watch.within_days:g} days, make "
        f"{counted(watch.inspections, 'inspection')} in that time and raise the alarm at "
        f"{counted(watch.alarm_at, 'rejection')}. That detects {percent(watch.power)} of such "
        "rises, with at most 5% false alarms."
    )
    if watch.share is None or not watch.features_per_day or not watch.days_at_full_inspection:
        return rule
    production = f"Production is {significant(watch.features_per_day)} {feature}s a day"
    if watch.share <= 1:
        return f"{rule} {production}, so inspect {percent(watch.share)} of them."
    days = whole(watch.days_at_full_inspection)
    return f"{rule} {production}, so that is out of reach: inspecting them all takes {days} days."


def tail_summary(estimate: TailEstimate) -> str:
    """The result and its warnings as plain lines."""
    notes = [f"Note: {note}" for note in notes_in(estimate.findings)]
    if estimate.probability is None or estimate.upper_bound is None:
        return "\n".join([*estimate.warnings, *notes])
    fit = (
        f"The tail was fitted to {counted(estimate.exceedances, 'size')} above "
        f"{estimate.threshold:g} in {counted(estimate.inspections, 'inspection')}. Its scale is "
        f"{estimate.scale:.4g}, and its shape is {estimate.shape:.3g}."
    )
    chance = (
        f"The chance of a size above {estimate.critical:g} is {percent(estimate.probability)} per "
        f"inspection, and at most {percent_up(estimate.upper_bound)} with "
        f"{confidence(estimate.confidence)} confidence."
    )
    return "\n".join([fit, chance, *(f"Warning: {text}" for text in estimate.warnings), *notes])


def cells_in_words(reading: "Reading") -> str:
    """One sentence that counts the source cells by role, such as mapped, ignored or unread."""
    shares = [f"{whole(n)} {_ROLE_LABELS[role]}" for role, n in reading.cells.items() if n]
    total = counted(sum(reading.cells.values()), "cell")
    return f"{total} in all: {', '.join(shares)}." if shares else ""
