"""Computes the sample sizes needed to reach a target bound, and to detect a rise in the rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from .argument_checks import LARGEST_COUNT, check_confidence, check_counts, require
from .assumptions import SIGNIFICANCE
from .bisection import smallest
from .bounds import MATRICES, upper_bound


@dataclass(frozen=True)
class SampleSize:
    """The inspections needed to bring the bound below `target`, if rejections continue at `rate`.

    The counts are totals, with the history so far, and None when the target is out of reach.
    """

    target: float
    rate: float
    reachable: bool
    inspections: int | None = None
    rejections: int | None = None
    more_inspections: int | None = None


@dataclass(frozen=True)
class Monitoring:
    """A plan to detect a `rise`-fold rate: alarm at `alarm_at` rejections in `inspections`.

    `share` is the fraction of the features made in `within_days` that must be inspected. Above 1,
    inspecting everything is not enough, and `days_at_full_inspection` says how long it would take.
    """

    rate: float
    rise: float
    power: float
    within_days: float
    inspections: int
    alarm_at: int
    features_per_day: float | None
    share: float | None
    days_at_full_inspection: float | None


@dataclass(frozen=True)
class Plan:
    """The sample sizes to lower the bound from x in n so far, and the monitoring to keep after."""

    crack_like: int
    inspections: int
    rate: float
    confidence: float
    upper_bound: float
    sample_sizes: tuple[SampleSize, ...]
    monitoring: Monitoring | None


@dataclass(frozen=True)
class Goals:
    """The target bound, and the rise to detect with `power` when `per_day` features are made."""

    target: float | None
    rise: float
    within_days: float
    per_day: float | None
    power: float = 0.9


def checked_plan(x: int, n: int, rate: float | None, goals: Goals, confidence: float) -> Plan:
    """Validate user-supplied arguments, then call `plan` with the crewed risk matrix."""
    if x or n:
        check_counts(x, n)
    check_confidence(confidence)
    require(rate is None or 0 <= rate < 1, "arguments.rate", "rate", rate)
    require(goals.target is None or 0 < goals.target < 1, "arguments.rate", "target", goals.target)
    check_confidence(goals.power, "power")
    require(1 < goals.rise < math.inf, "arguments.factor", "rise", goals.rise)
    for name, value in (("within-days", goals.within_days), ("per-day", goals.per_day)):
        require(value is None or 0 < value < math.inf, "arguments.positive", name, value)
    return plan(x, n, rate, goals, confidence, MATRICES["crewed"])


def plan(
    x: int, n: int, rate: float | None, goals: Goals, confidence: float, limits: Sequence[float]
) -> Plan:
    """Plan for the target; without one, for the next whole nine and the next likelihood level.

    `rate` is that of future rejections, by default x / n. At a rate of zero, the rise to notice
    is a rise above the bound.
    """
    rate = x / max(n, x, 1) if rate is None else rate
    upper = upper_bound(x, n, confidence)
    next_nine = 10.0 ** (math.ceil(math.log10(upper)) - 1)
    nearest = {next_nine, *[limit for limit in limits if limit <= upper][-1:]} if n else limits
    targets = [goals.target] if goals.target else sorted(nearest, reverse=True)
    sizes = tuple(sample_size(each, rate, confidence, x, n) for each in targets)
    return Plan(x, n, rate, confidence, upper, sizes, monitoring(rate or upper, goals))


def sample_size(
    target: float, rate: float, confidence: float, x: int = 0, n: int = 0
) -> SampleSize:
    """The fewest inspections, with a whole number of rejections, that get below the target."""
    if n and upper_bound(x, n, confidence) < target:
        return SampleSize(target, rate, True, n, x, 0)

    def suffices(more: int) -> bool:
        """Whether the inspections that bring `more` rejections at this rate are enough."""
        return upper_bound(x + more, n + math.floor(more / rate + 1e-6), confidence) < target

    # Below this rate, not one rejection is due in the largest count there can be.
    more = 0 if rate * LARGEST_COUNT < 1 else smallest(suffices, 1) if rate < target else None
    if more is None or rate >= target:
        return SampleSize(target, rate, False)
    total = smallest(lambda count: upper_bound(x + more, count, confidence) < target, n)
    if total is None:
        return SampleSize(target, rate, False)
    return SampleSize(target, rate, True, total, x + more, total - n)


def monitoring(rate: float, goals: Goals) -> Monitoring | None:
    """Size an exact binomial test of `rate` against the risen rate, at the 5% level."""
    rise, within_days, per_day, power = goals.rise, goals.within_days, goals.per_day, goals.power
    risen = rate * rise
    if not 0 < rate < risen < 1:
        return None

    def chance(alarm_at: int, inspections: int, p: float) -> float:
        return float(special.betainc(alarm_at, inspections - alarm_at + 1, p))

    def needed(alarm_at: int) -> int | None:
        return smallest(lambda count: chance(alarm_at, count, risen) >= power, alarm_at)

    def has_few_false_alarms(alarm_at: int) -> bool:
        count = needed(alarm_at)
        return count is None or chance(alarm_at, count, rate) <= SIGNIFICANCE

    alarm_at = smallest(has_few_false_alarms, 1)
    inspections = needed(alarm_at) if alarm_at else None
    if alarm_at is None or inspections is None:
        return None
    days = inspections / per_day if per_day else None
    share = days / within_days if days else None
    return Monitoring(rate, rise, power, within_days, inspections, alarm_at, per_day, share, days)
