"""Whether groups share one rejection rate: the Fisher-Freeman-Halton test of a 2 × k table."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .argument_checks import paired_counts
from .arrays import Floats, Ints
from .permutation import SIGNIFICANCE, seeded_rng, shuffle

_MOST_ENUMERATED = 600_000
_MOST_SHUFFLED_CELLS = 1_000_000
# This many sampled tables as extreme as the data give the p-value to about 2% of itself.
_ENOUGH_EXTREMES = 2_500
# Tables whose log probabilities differ by less than this are equally probable.
_TIE = 1e-7


@dataclass(frozen=True)
class Homogeneity:
    """The verdict, and whether its p-value counted every table or a seeded sample of them."""

    status: Literal["dissimilar", "no_difference_found", "insufficient_data"]
    p_value: float | None = None
    method: Literal["exact", "monte_carlo"] | None = None


def compare_groups(inspections: ArrayLike, rejections: ArrayLike) -> Homogeneity:
    """The total probability, given the margins, of the tables no more probable than this one."""
    n, x = paired_counts(inspections, rejections)
    # In a fixed order, so that the groups' names cannot move a Monte Carlo p-value.
    order = np.lexsort((x, n))
    order = order[n[order] > 0]
    n, x = n[order], x[order]
    if len(n) < 2 or x.sum() < 2:
        return Homogeneity("insufficient_data")
    if 2 * x.sum() > n.sum():
        x = n - x
    half = (len(n) + 1) // 2
    exact = math.comb(int(x.sum()) + half, half) * max(1, half // 8) <= _MOST_ENUMERATED
    p_value = min(1.0, _enumerate(n, x, half) if exact else _sample(n, x))
    status: Literal["dissimilar", "no_difference_found"]
    status = "dissimilar" if p_value <= SIGNIFICANCE else "no_difference_found"
    return Homogeneity(status, p_value, "exact" if exact else "monte_carlo")


def rise_p_value(x_before: int, n_before: int, x_after: int, n_after: int) -> float:
    """Fisher's one-sided test: the chance that this many of the rejections, or more, come after."""
    x = x_before + x_after
    after = np.arange(max(0, x - n_before), min(x, n_after) + 1)
    weights = _log_ways(n_after, after) + _log_ways(n_before, x - after)
    weights = np.exp(weights - weights.max())
    return float(weights[after >= x_after].sum() / weights.sum())


def _log_ways(n: ArrayLike, x: ArrayLike) -> Floats:
    """log C(n, x)."""
    passed = np.subtract(n, x)
    return np.asarray(-special.betaln(passed + 1, np.add(x, 1)) - np.log1p(n))


def _enumerate(n: Ints, x: Ints, half: int) -> float:
    """Lists each half of the groups alone, then pairs the halves up by sorting."""
    total = int(x.sum())
    limit = _log_ways(n, x).sum() + _TIE
    everything = _log_ways(n.sum(), total)
    if len(n) == 2:
        first = np.arange(max(0, total - n[1]), min(total, n[0]) + 1)
        ways = _log_ways(n[0], first) + _log_ways(n[1], total - first)
        return float(np.exp(ways[ways <= limit] - everything).sum())
    p_value = 0.0
    halves = zip(
        _partial_tables(n[:half], total), _partial_tables(n[half:], total)[::-1], strict=True
    )
    for left, right in halves:
        ordered = np.sort(right)
        running = np.concatenate([[-np.inf], np.logaddexp.accumulate(ordered)])
        partners = running[np.searchsorted(ordered, limit - left, side="right")]
        p_value += float(np.exp(left + partners - everything).sum())
    return p_value


def _partial_tables(n: Ints, most: int) -> list[Floats]:
    """Item t holds the log number of ways of each table that puts t rejections in these groups."""
    used, ways = np.zeros(1, dtype=np.int64), np.zeros(1)
    for size in n:
        choices = np.minimum(most - used, size) + 1
        parent = np.repeat(np.arange(len(used)), choices)
        taken = np.arange(len(parent)) - (np.cumsum(choices) - choices)[parent]
        used = used[parent] + taken
        ways = ways[parent] + _log_ways(size, np.arange(choices.max()))[taken]
    ends = np.cumsum(np.bincount(used, minlength=most + 1))
    return np.split(ways[np.argsort(used, kind="stable")], ends[:-1])


def _sample(n: Ints, x: Ints) -> float:
    most = int(np.clip(_MOST_SHUFFLED_CELLS // len(n), 400, 100_000))
    rng, batch = seeded_rng(), int(np.clip(most // 20, 1, _MOST_SHUFFLED_CELLS // len(n) + 1))
    limit, extremes, done = _log_ways(n, x).sum() + _TIE, 0, 0
    while done < most and extremes < _ENOUGH_EXTREMES:
        tables = shuffle(rng, n, int(x.sum()), batch)
        rows, groups = np.nonzero(tables)
        ways = np.bincount(rows, _log_ways(n[groups], tables[rows, groups]), batch)
        extremes, done = extremes + int((ways <= limit).sum()), done + batch
    return (extremes + 1) / (done + 1)
