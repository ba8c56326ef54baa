"""What lies behind a probability of failure: its drivers, and the draws that left a valid range."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import stats

from .case_in_words import CAUSES
from .geometries import limits_of
from .geometries.table import AT_THE_END
from .inner_loop import BEYOND_THE_WALL, MOST_FLAWS_FOLLOWED, UNFOLLOWED
from .outer_loop import Solved
from .plan import Plan
from .results import Driver, OutOfRange
from .sampler import sampler_of
from .variables import name_of

EXTRAPOLATED, COUNTED_AS_FAILED = "solution extrapolated", "counted as failed"
_FAILS_AT_ONCE, _MOVED = "fails in the first mission", "moved to the nearest possible value"
_TREATMENTS = {
    EXTRAPOLATED: "The stress intensity solution is extrapolated for such a crack",
    COUNTED_AS_FAILED: "Such a crack is counted as failed",
    _FAILS_AT_ONCE: "Such a part is taken to fail in its first mission",
    _MOVED: "The nearest possible value is used in its place",
}
_FEWEST_TO_CORRELATE = 10
# Failing parts this near to the average part mean that nearly all fail, whatever they draw.
_LEAST_EFFECT = 0.02


def drivers(plan: Plan, solved: Sequence[Solved]) -> Iterator[Driver]:
    """Each loop's inputs, the most important first."""
    if failing := _failing(solved):
        names = map(name_of, sampler_of(plan.realizations[0]).keys)
        scores = np.sum([each.total.scores for each in solved], axis=0) / failing
        yield from _ranked("aleatory", dict(zip(names, scores.tolist(), strict=True)))
    last = np.array([each.pof[-1] for each in solved])
    if len(last) >= _FEWEST_TO_CORRELATE and np.ptp(last):
        varied = {name: draws for name, draws in plan.draws.items() if np.ptp(draws)}
        effects = {name: float(stats.spearmanr(x, last).statistic) for name, x in varied.items()}
        yield from _ranked("epistemic", effects)


def _ranked(loop: str, effects: dict[str, float]) -> Iterator[Driver]:
    total = sum(effect**2 for effect in effects.values())
    if total > _LEAST_EFFECT**2:
        for key, effect in sorted(effects.items(), key=lambda each: -abs(each[1])):
            yield Driver(key=key, loop=loop, share=effect**2 / total, effect=effect)


def failure_causes(solved: Sequence[Solved]) -> dict[str, float]:
    """Each cause's share of the failures, by the flaw in each part that would fail first."""
    causes = np.sum([each.total.causes for each in solved], axis=0) / (_failing(solved) or 1)
    return {name: float(causes[code]) for code, name in CAUSES.items()}


def share_of_life_out_of_range(solved: Sequence[Solved]) -> float:
    """How much of its life the average failing crack spends outside the solution's valid range."""
    return sum(each.total.time_outside for each in solved) / (_failing(solved) or 1)


def out_of_range(plan: Plan, solved: Sequence[Solved]) -> Iterator[OutOfRange]:
    """Every kind of draw that needed special treatment, and what it got."""
    batches = sum(each.batches for each in solved)
    for kind in solved[0].total.oddities:
        draws, parts, failing = np.sum([each.total.oddities[kind] for each in solved], axis=0)
        if draws:
            what, treatment = _in_words(kind, limits_of(plan.case))
            yield OutOfRange(
                what=what,
                treatment=treatment,
                draws=int(draws),
                share_of_parts=float(parts / batches),
                share_of_pof=float(failing / (_failing(solved) or 1)),
            )


def in_a_sentence(odd: OutOfRange) -> str:
    """How much of the POF one kind of draw gives, and what was done about it."""
    done = _TREATMENTS.get(odd.treatment, f"There, {odd.treatment}")
    return (
        f"{100 * odd.share_of_pof:.3g}% of the probability of failure involves {odd.what}. {done}."
    )


def _in_words(kind: str | int, limits: Mapping[int, str]) -> tuple[str, str]:
    if isinstance(kind, int):
        treatment = COUNTED_AS_FAILED if limits[kind] == AT_THE_END else EXTRAPOLATED
        return f"a crack with {limits[kind]}", treatment
    if kind == BEYOND_THE_WALL:
        return "a flaw that starts at or beyond the failure depth", _FAILS_AT_ONCE
    if kind == UNFOLLOWED:
        what = f"more than {MOST_FLAWS_FOLLOWED} flaws that matter in one part"
        return what, "the next is put at the worst place and never found"
    return f"an impossible value of {kind}", _MOVED


def _failing(solved: Sequence[Solved]) -> float:
    return sum(each.total.failing for each in solved)
