"""The arithmetic of a pass/fail demonstration (ASNT recommended practice, 1982, appendix B)."""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats


def lower_bound(hits: int, trials: int, confidence: float) -> float:
    """The one-sided Clopper-Pearson lower bound on POD."""
    return float(special.betaincinv(hits, trials - hits + 1, 1 - confidence)) if hits else 0.0


def trials_needed(misses: int, reliability: float, confidence: float) -> int:
    """The fewest trials that pass with so many misses: 29, 46, 61, 76... for 90/95."""
    # The slack lets an exact tie, such as 1 of 1 at 50/50, pass in spite of rounding.
    hits = stats.nbinom.ppf(confidence - 1e-12, misses + 1, 1 - reliability)
    return int(hits) + misses + 1


def maximum_probability(hits: int, trials: int, further: int) -> float:
    """Table II: the chance of `further` hits in a row, were POD at its 95% upper bound."""
    upper = float(special.betaincinv(hits + 1, trials - hits, 0.95)) if hits < trials else 1.0
    return upper**further


def chance_of_passing(ladder: Sequence[int], pod: float) -> list[float]:
    """The chance of a pass by each rung, when a failed rung is extended to the next.

    `ladder[m]` is the number of trials that passes with m misses.
    """
    still_trying = np.zeros(len(ladder))
    still_trying[0], done, passes = 1.0, 0, []
    for allowed, trials in enumerate(ladder):
        new_misses = stats.binom.pmf(np.arange(len(ladder)), trials - done, 1 - pod)
        still_trying = np.convolve(still_trying, new_misses)[: len(ladder)]
        passes.append(still_trying[allowed])
        still_trying[allowed], done = 0.0, trials
    return [float(total) for total in np.cumsum(passes)]
