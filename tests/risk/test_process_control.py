"""Oracles: every possible history counted by plain loops, simulation, and published data."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from ndescope.risk.assumptions import shuffle
from ndescope.risk.process_control import assess, scan_for_change
from ndescope.schemas import InputError

EVEN, RATE = np.full(110, 306), 6 / 33_630


def best_score(n, x):
    def fit(found, size):
        return stats.binom.logpmf(found, size, found / size) - math.log(math.comb(size, found))

    scores = []
    for start, stop in itertools.combinations(range(len(n) + 1), 2):
        if stop - start < len(n):
            found, size = sum(x[start:stop]), sum(n[start:stop])
            ratio = fit(found, size) + fit(sum(x) - found, sum(n) - size) - fit(sum(x), sum(n))
            at_an_end = start == 0 or stop == len(n)
            scores.append(ratio + (0.5 if stop - start == 1 else 1.5 if at_an_end else 0))
    return max(scores)


@pytest.mark.parametrize(
    ("n", "x"),
    [([50, 400, 90, 200], [2, 0, 1, 0]), ([3, 5, 2, 4], [3, 1, 0, 1]), ([90] * 4, [0, 3, 0, 0])],
)
def test_p_value_matches_full_enumeration(n, x):
    """The Monte Carlo estimate is an upper limit, so it may lie up to 20% above."""
    observed, exact = best_score(n, x), 0
    for table in itertools.product(*(range(min(size, sum(x)) + 1) for size in n)):
        if sum(table) == sum(x) and best_score(n, table) >= observed - 1e-9:
            exact += stats.multivariate_hypergeom.pmf(table, n, sum(x))
    assert 0.95 * exact <= assess(n, x).p_value <= 1.2 * exact


@pytest.mark.parametrize("x", [3, 12])
def test_shuffles_are_hypergeometric(x):
    tables = shuffle(np.random.default_rng(0), np.array([2, 9, 4, 5]), x, 20_000)
    shares = np.bincount(tables[:, 0], minlength=3) / 20_000
    assert shares == pytest.approx(stats.hypergeom.pmf([0, 1, 2], 20, 2, x), abs=0.01)


def alarm_rate(n, rates, histories, level=None):
    """`assess`, less its search for the detectable rise. A `level` ends clear cases sooner."""
    rng = np.random.default_rng(1)
    scans = [scan_for_change(n, rng.binomial(n, rates), level) for _ in range(histories)]
    return np.mean([found is not None and found[0] <= 0.05 for found in scans])


def test_uneven_production_raises_few_false_alarms():
    """A rough guard: 11 alarms in 100 is beyond chance at 5%. benchmarks/ measures it closely."""
    n = np.random.default_rng(0).lognormal(5.5, 1.5, 40).astype(int)
    assert alarm_rate(n, RATE, 100) <= 0.1


@pytest.mark.parametrize(
    ("kind", "bins"), [("sustained", slice(88, 110)), ("burst", slice(50, 51))]
)
def test_the_stated_rise_is_really_seen_4_times_in_5(kind, bins):
    steady = assess(EVEN, [k % 18 == 9 for k in range(110)])
    assert steady.status == "stable"
    rates = np.full(110, RATE)
    rates[bins] *= getattr(steady.detectable_rise, kind)
    assert 0.7 <= alarm_rate(EVEN, rates, 50, level=0.05) < 1


def test_window_is_given_in_the_callers_bins():
    result = assess([0, 300, 0] + [300] * 30, [0] * 10 + [3, 4] + [0] * 21)
    window = result.window
    assert (window.start, window.stop, window.rejections, window.inspections) == (10, 12, 7, 600)
    assert window.expected == pytest.approx(7 * 2 / 31)


def test_a_blind_spell_is_unstable_too():
    window = assess([1_000] * 30, [8] * 12 + [0] * 5 + [8] * 13).window
    assert (window.start, window.stop, window.rejections) == (12, 17, 0)


def test_long_history_and_huge_counts():
    x = np.zeros(2_000, dtype=int)
    x[[1_000, 1_001, 1_002]] = 3
    assert assess(np.full(2_000, 100), x).window.start == 1_000
    assert assess([10**9] * 4, [1_000, 1_010, 990, 1_000]).status == "stable"


def test_everything_rejected_is_steady():
    assert assess([5, 5, 5], [5, 5, 5]).p_value == 1


@pytest.mark.parametrize(
    ("n", "x"), [([], []), ([9, 9], [0, 0]), ([9, 9], [1, 0]), ([0, 9], [0, 5])]
)
def test_insufficient_data(n, x):
    result = assess(n, x)
    assert (result.status, result.p_value) == ("insufficient_data", None)


def test_same_counts_same_answer():
    assert assess([50, 400, 90], [2, 0, 1]) == assess(np.array([50.0, 400, 90]), (2, 0, 1))


@pytest.mark.parametrize(
    ("n", "x"), [([9], [1, 2]), ([9, 0], [1, 1]), ([9, -1], [0, 0]), ([9, 9], [0.5, math.nan])]
)
def test_impossible_counts_are_refused(n, x):
    with pytest.raises(InputError):
        assess(n, x)


def test_coal_mine_disasters_change_after_1891(shared):
    """Jarrett (1979): 3.0976 a year up to 1891."""
    years, counts = np.loadtxt(
        shared / "reference/spc/coal_yearly.csv", delimiter=",", skiprows=1
    ).T
    window = assess(np.full(len(years), 10**6), counts).window
    assert (years[window.start], years[window.stop - 1]) == (1851, 1891)
    assert window.rejections / window.stop == pytest.approx(3.0976, abs=5e-5)
