"""A plan in sentences, for the terminal and for pages."""

from ..risk.planning import Monitoring, Plan, SampleSize
from ..schemas.wording import counted, percent, significant, whole


def plan_sentences(plan: Plan) -> list[str]:
    """A sentence for each target, down to the first out of reach, and one on what to keep."""
    sentences = []
    for size in plan.sample_sizes:
        sentences.append(_reaching(size, plan))
        if not size.reachable:
            break
    return [*sentences, _watching(plan.monitoring, plan)] if plan.monitoring else sentences


def _reaching(size: SampleSize, plan: Plan) -> str:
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


def _watching(watch: Monitoring, plan: Plan) -> str:
    base = f"the {'rate' if plan.rate else 'bound'} of {percent(watch.rate)}"
    rule = (
        f"To notice a rise to {watch.rise:g} times {base} within {watch.within_days:g} days, make "
        f"{counted(watch.inspections, 'inspection')} in that time and raise the alarm at "
        f"{counted(watch.alarm_at, 'rejection')}. That detects {percent(watch.power)} of such "
        "rises, with at most 5% false alarms."
    )
    if watch.share is None or not watch.features_per_day or not watch.days_at_full_inspection:
        return rule
    production = f"at {significant(watch.features_per_day)} features a day"
    if watch.share <= 1:
        return f"{rule} It means keeping {percent(watch.share)} of the inspections, {production}."
    days = whole(watch.days_at_full_inspection)
    return (
        f"{rule} It is out of reach {production}, because inspecting everything takes {days} days."
    )
