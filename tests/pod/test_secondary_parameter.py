"""A second flaw parameter, against least squares and a general-purpose optimizer."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

from ndescope.risk.pod import HitMissOptions, SignalOptions, hit_miss, signal_response
from ndescope.schemas import InputError

SIZES, RATIOS = np.repeat(np.linspace(1, 10, 40), 3), np.tile([2.0, 5.0, 10.0], 40)
DESIGN = np.column_stack([np.ones(120), SIZES, RATIOS])
CALLS = np.random.default_rng(4).random(120) < special.expit(DESIGN @ [-3, 1.3, -0.4])


def logistic_fit(design):
    def negated(terms):
        return np.logaddexp(0, np.where(CALLS, -1, 1) * (design @ terms)).sum()

    return optimize.minimize(negated, np.zeros(design.shape[1]), tol=1e-9)


def test_hits_and_misses():
    result = hit_miss(SIZES, CALLS, secondary=RATIOS)
    full, plain = logistic_fit(DESIGN), logistic_fit(DESIGN[:, :2])
    assert result.secondary.p_value == approx(stats.chi2.sf(2 * (plain.fun - full.fun), 1), 1e-3)
    pod = special.expit(DESIGN @ full.x)
    covariance = np.linalg.inv(DESIGN.T * (pod * (1 - pod)) @ DESIGN)
    assert [level.value for level in result.secondary.levels] == [2, 5, 10]
    for level in result.secondary.levels:
        at = np.array([1, level.detectable_size, level.value])
        assert at @ full.x - 1.64485 * np.sqrt(at @ covariance @ at) == approx(np.log(9), 1e-3)
    assert "POD depends on" in result.warnings[-1]
    assert result.design_checks[-1].status == "met"


def test_signals_get_the_exact_tolerance_limit():
    signals = np.random.default_rng(5).normal(DESIGN @ [100, 50, -10], 30)
    result = signal_response(SIZES, signals, options=SignalOptions(threshold=250), secondary=RATIOS)
    terms, (squares,), *_ = np.linalg.lstsq(DESIGN, signals)
    assert len(result.secondary.levels) == 3
    for level in result.secondary.levels:
        at = np.array([1, level.detectable_size, level.value])
        root = np.sqrt(at @ np.linalg.inv(DESIGN.T @ DESIGN) @ at)
        k = root * stats.nct.ppf(0.95, 117, stats.norm.ppf(0.9) / root)
        assert at @ terms - k * np.sqrt(squares / 117) == approx(250, rel=1e-5)


@pytest.mark.parametrize(
    ("calls", "values", "words"),
    [
        (CALLS, 2 * SIZES, "does not vary apart from size"),
        (CALLS, np.ones(120), "does not vary apart from size"),
        (SIZES > RATIOS, RATIOS, "separated"),
    ],
)
def test_an_effect_that_cannot_be_estimated_is_never_guessed(calls, values, words):
    found = hit_miss(SIZES, calls, secondary=values).secondary
    assert (found.p_value, found.levels) == (None, ())
    assert words in found.reason


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"secondary": RATIOS[1:]}, "finite value"),
        ({"secondary": RATIOS, "flaws": SIZES.tolist()}, "two values"),
        ({"secondary": RATIOS, "options": HitMissOptions(firth=True)}, "Firth"),
    ],
)
def test_bad_values(arguments, words):
    with pytest.raises(InputError, match=words):
        hit_miss(SIZES, CALLS, **arguments)


def test_from_a_file_with_unflawed_sites(pod, tmp_path, without_pictures):
    rows = [f"{s},{r},{int(c)}" for s, r, c in zip(SIZES, RATIOS, CALLS, strict=True)]
    flags = ("--size", "a", "--calls", "y", "--secondary", "2c/a")
    _, printed, result = pod("hitmiss", "\n".join(["a,2c/a,y", "0,n/a,0", *rows]), *flags)
    expected = hit_miss(SIZES, CALLS, secondary=RATIOS).secondary
    assert result["secondary"]["p_value"] == approx(expected.p_value)
    assert "Where 2c/a is 10" in printed
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Secondary flaw parameter: 2c/a" in page
    assert "No unit was stated" in page
    status, printed, _ = pod("hitmiss", "\n".join(["a,2c/a,y", "3,,0", *rows]), *flags)
    assert (status, 'line 2, column "2c/a"' in printed) == (2, True)
