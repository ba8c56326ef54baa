"""Oracles: SciPy's Fisher test, and every possible table counted by a plain loop."""

import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ndescope.risk import assumptions
from ndescope.risk.assumptions import compare_groups, rise_p_value


def enumerated(n, x):
    def ways(table):
        return math.prod(map(math.comb, n, table))

    tables = (t for t in itertools.product(*(range(min(k, sum(x)) + 1) for k in n)))
    rarer = sum(w for t in tables if sum(t) == sum(x) and (w := ways(t)) <= ways(x))
    return rarer / math.comb(sum(n), sum(x))


def test_the_case_studys_parts():
    n, x = [10_756, 12_118, 10_756], [0, 6, 0]
    result = compare_groups(n, x)
    assert (result.status, result.method) == ("dissimilar", "exact")
    assert result.p_value == pytest.approx(enumerated(n, x), rel=1e-9)
    assert result.p_value == pytest.approx(0.00433, abs=5e-6)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(1, 3), st.integers(0, 3)), min_size=2, max_size=5))
def test_small_tables(groups):
    n, x = [a + b for a, b in groups], [a for a, _ in groups]
    assert compare_groups(n, x).p_value == pytest.approx(enumerated(n, x), rel=1e-9)


def test_two_large_groups():
    table = [[900, 4_000_000 - 900], [1_000, 4_100_000 - 1_000]]
    p_value = compare_groups([4_000_000, 4_100_000], [900, 1_000]).p_value
    assert p_value == pytest.approx(stats.fisher_exact(table).pvalue, rel=1e-6)
    rise = stats.fisher_exact(table, alternative="less").pvalue
    assert rise_p_value(900, 4_000_000, 1_000, 4_100_000) == pytest.approx(rise, rel=1e-6)


def test_sampling_agrees_with_counting_whatever_the_order(monkeypatch):
    n, x = [900, 2_000, 1_500, 400, 3_000], [4, 1, 5, 2, 3]
    exact = compare_groups(n, x).p_value
    monkeypatch.setattr(assumptions, "_MAX_ENUMERATED", 0)
    sampled = compare_groups(n, x)
    assert sampled.method == "monte_carlo"
    assert sampled.p_value == pytest.approx(exact, rel=0.07)
    assert compare_groups(n[::-1], x[::-1]) == sampled


@pytest.mark.parametrize(("n", "x"), [([90], [5]), ([90, 0], [5, 0]), ([90, 90], [1, 0])])
def test_insufficient_data(n, x):
    assert compare_groups(n, x).status == "insufficient_data"
