"""Plans a binomial demonstration (ASNT recommended practice, 1982, sections 3.4 and 4.2)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from ....schemas.findings import Finding, InputError
from ....schemas.pod.options import DesignOptions, with_fixes
from ...arrays import Floats
from ..curve import Curve
from ..demonstration import maximum_probability, trials_needed

_NOMINAL_SIZES, _STAGES, _MOST_FLAWS = 5, 6, 4_000


@dataclass(frozen=True)
class PlannedInterval:
    """`chance_of_passing` is at the first stage, by the prior curve, and None without one."""

    lower: float
    upper: float
    flaws: int
    chance_of_passing: float | None


@dataclass(frozen=True)
class Stage:
    """After so many `trials` an interval passes with up to `misses`.

    With more it goes on, unless it has more than `continue_up_to`. That is None with no stopping
    rule.
    """

    trials: int
    misses: int
    continue_up_to: int | None


def flaw_sizes(options: DesignOptions) -> Floats:
    """The flaws of every interval. Their sizes keep clear of its edges, as real ones will vary."""
    count = trials_needed(options.misses, options.reliability, options.confidence)
    if (total := count * (len(options.edges) - 1)) > _MOST_FLAWS:
        error = Finding.error("pod_design.too_many_flaws", flaws=total, most=_MOST_FLAWS)
        raise InputError(with_fixes(error, reliability=None, edges=None))
    shares = np.resize((np.arange(_NOMINAL_SIZES) + 0.5) / _NOMINAL_SIZES, count)
    sizes = [lower + shares * (upper - lower) for lower, upper in pairwise(options.edges)]
    return np.sort([float(f"{size:.10g}") for size in np.concatenate(sizes)])


def planned_intervals(
    sizes: Floats, prior: Curve | None, options: DesignOptions
) -> tuple[PlannedInterval, ...]:
    """Each interval with its flaws."""
    planned = []
    for lower, upper in pairwise(options.edges):
        inside = sizes[(sizes > lower) & (sizes <= upper)]
        chance = None
        if prior:
            chance = float(special.bdtr(options.misses, len(inside), 1 - prior.pod(inside).mean()))
        planned.append(PlannedInterval(lower, upper, len(inside), chance))
    return tuple(planned)


def stages(options: DesignOptions) -> tuple[Stage, ...]:
    """The counts that pass, and the stopping rule at each."""

    def needed(misses: int) -> int:
        return trials_needed(misses, options.reliability, options.confidence)

    def most_to_continue(trials: int, misses: int, level: float) -> int:
        while misses < trials:
            further = needed(misses + 1) - trials
            if maximum_probability(trials - misses - 1, trials, further) < level:
                break
            misses += 1
        return misses

    level = options.stop_below
    return tuple(
        Stage(needed(m), m, None if level is None else most_to_continue(needed(m), m, level))
        for m in range(options.misses, options.misses + _STAGES)
    )
