"""How many inspections a target takes, and how many to keep in order to notice a rise."""

import math
from dataclasses import dataclass

from scipy import special

from ndescope.risk._bound import upper_bound
from ndescope.risk._search import smallest
from ndescope.risk._shuffle import SIGNIFICANCE


@dataclass(frozen=True)
class SampleSize:
    """What it takes to bring the bound below `target` if rejections keep coming at `rate`.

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
    """A check that notices a `rise`-fold rate: alarm at `alarm_at` rejections in `inspections`.

    `share` is their part of what is made in `within_days`. Above 1, inspecting everything is not
    enough, and `days_at_full_inspection` says how long it would take.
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


def sample_size(
    target: float, rate: float, confidence: float, x: int = 0, n: int = 0
) -> SampleSize:
    """The fewest inspections, with their whole number of rejections, whose bound is below target."""
    if n and upper_bound(x, n, confidence) < target:
        return SampleSize(target, rate, True, n, x, 0)

    def allows(rejections: int) -> bool:
        return upper_bound(rejections, math.floor(rejections / rate + 1e-6), confidence) < target

    allowed = x if rate == 0 else smallest(allows, max(x, 1)) if rate < target else None
    if allowed is None:
        return SampleSize(target, rate, False)
    total = smallest(lambda count: upper_bound(allowed, count, confidence) < target, n)
    if total is None:
        return SampleSize(target, rate, False)
    return SampleSize(target, rate, True, total, allowed, total - n)


def monitoring(
    rate: float, rise: float, within_days: float, per_day: float | None, power: float
) -> Monitoring | None:
    """The smallest exact binomial test of `rate` against `rate × rise`, with 5% false alarms."""
    risen = rate * rise
    if not 0 < rate < risen < 1:
        return None

    def chance(alarm_at: int, inspections: int, p: float) -> float:
        return float(special.betainc(alarm_at, inspections - alarm_at + 1, p))

    def needed(alarm_at: int) -> int | None:
        return smallest(lambda count: chance(alarm_at, count, risen) >= power, alarm_at)

    def is_quiet(alarm_at: int) -> bool:
        count = needed(alarm_at)
        return count is None or chance(alarm_at, count, rate) <= SIGNIFICANCE

    alarm_at = smallest(is_quiet, 1)
    inspections = needed(alarm_at) if alarm_at else None
    if alarm_at is None or inspections is None:
        return None
    days = inspections / per_day if per_day else None
    share = days / within_days if days else None
    return Monitoring(rate, rise, power, within_days, inspections, alarm_at, per_day, share, days)
