"""Growth constants, flaw curves and truncated normals, recovered from data whose truth is known."""

import json
import tomllib

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from ndescope.fixtures import fracture_demo as welds
from ndescope.flows import fit_distribution
from ndescope.flows.steps.fracture.fitting import rates_file, survey_file
from ndescope.risk.fracture.fitting.flaw_survey import compare_sizing
from ndescope.risk.fracture.fitting.growth_rates import Rates, compact_tension_k, fit_rates
from ndescope.risk.fracture.growth import grow
from ndescope.risk.fracture.inputs.spectrum import spectrum_of
from ndescope.risk.fracture.inputs.variables import PartBatch
from ndescope.schemas import InputError
from ndescope.schemas.fracture.measurements import RateTests
from ndescope.schemas.study.read_options import ReadOptions
from support.fracture_cases import case_of, changed, reference_rows

PANEL = {
    "units": "si",
    "length_unit": "mm",
    "size": "a",
    "cycles": "N",
    "width": 152.4,
    "stress_range": 48.26,
}
PANEL_FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in PANEL.items()]


def write_rows(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), "utf-8")
    return path


@pytest.mark.parametrize("half", [0, 1])
def test_half_of_virklers_specimens_predict_the_lives_of_the_rest(shared, tmp_path, half):
    rows = [tuple(row.values()) for row in reference_rows(shared, "virkler_a_N.csv")]
    table = write_rows(
        tmp_path / "tests.csv", "specimen,a,N", [r for r in rows if r[0] % 2 == half]
    )
    fit = rates_file(table, RateTests(**PANEL), ReadOptions(), None)
    end = max(size for _, size, _ in rows)
    tested = [cycles for name, size, cycles in rows if name % 2 != half and size == end]
    case = case_of(
        changed(
            geometry={"width": 0.1524, "failure_depth": end / 1000},
            material=tomllib.loads(fit.toml)["material"],
            loads=[{"static_tension": 36.195, "alternating_tension": 24.13, "cycles": 1}],
        )
    )
    drawn = stats.lognorm(fit.shape, scale=fit.C).ppf((np.arange(2000) + 0.5) / 2000)
    parts = PartBatch(case, {("material", "C"): drawn})
    lives = grow(parts, spectrum_of(case), np.full(2000, 0.009)).life
    assert lives.mean() == pytest.approx(np.mean(tested), rel=0.05)
    assert lives.std() == pytest.approx(np.std(tested, ddof=1), rel=0.15)


def test_rates_recovers_the_constants_of_exact_curves(cli, open_report, tmp_path):
    def cycles(size, coefficient):
        def per_metre(a):
            return (48.26 * np.sqrt(np.pi * a / np.cos(np.pi * a / 0.1524))) ** -3.2 / coefficient

        return integrate.quad(per_metre, 0.009, size / 1000)[0]

    rows = [(k, a, cycles(a, 4e-11 * 2**k)) for k in (-1, 0, 1) for a in np.arange(9, 40, 0.5)]
    table = write_rows(tmp_path / "tests.csv", "Specimen,a,N", rows)
    assert cli("fracture", "rates", table, *PANEL_FLAGS, "--out", tmp_path)[0] == 0
    fit = json.loads((tmp_path / "result.json").read_bytes())
    assert [fit["m"], fit["C"], fit["shape"]] == pytest.approx([3.2, 4e-11, np.log(2)], rel=0.005)
    assert open_report(tmp_path / "report.html").locator(".chart svg").count() == 2


def test_compact_specimen_has_the_tabulated_factor_at_half_its_width():
    """ASTM E399 tabulates 9.66 for a/W = 0.5."""
    assert compact_tension_k(np.array([2.0]), 1.0, 4.0, 0.5) == pytest.approx(9.66, abs=0.005)


def test_the_prediction_band_holds_95_percent_and_a_bend_is_noticed():
    rng, k = np.random.default_rng(2), np.geomspace(8, 30, 20)
    rates = 1e-11 * k**3 * rng.lognormal(0, 0.2, (200, 1)) * rng.lognormal(0, 0.1, (200, 20))
    fit = fit_rates([Rates(str(i), k, each) for i, each in enumerate(rates)], "si")
    _, low, _, high = np.array(fit.band).T
    assert (np.mean((low < rates) & (rates < high)), fit.warnings) == (
        pytest.approx(0.95, abs=0.02),
        (),
    )
    bent = fit_rates([Rates("1", k, rates[0] * (1 - 7.9 / k))], "si")
    assert "straight line" in bent.warnings[-1]


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        ([(9, 0), (11, 50), (9, 0), (12, 70)], PANEL_FLAGS, "line 4"),
        ([(9, 0), (80, 50)], PANEL_FLAGS, "reaches the specimen's edge"),
        ([(9, 0), (11, 50)], PANEL_FLAGS, "too few points"),
        ([(9, 1), (-1, 2)], ["--rate=a", "--delta-k=N"], "-1 cannot be used"),
        ([(9, 0)], ["--size=a", "--cycles=N"], "--stress-range"),
    ],
)
def test_unusable_tests_are_refused(cli, tmp_path, rows, flags, words):
    table = write_rows(tmp_path / "tests.csv", "a,N", rows)
    status, said = cli("fracture", "rates", table, *flags, "--out", tmp_path)
    assert (status, words in said) == (2, True), said


def survey(folder, seed=1):
    for name, content in welds.weld_files(seed).items():
        (folder / name).write_bytes(content)
    return folder / "survey.toml"


def test_two_methods_recover_the_true_exceedance_before_and_after_inspection(
    cli, open_report, tmp_path
):
    assert cli("fracture", "flaws", survey(tmp_path), "--out", tmp_path)[0] == 0
    result = json.loads((tmp_path / "result.json").read_bytes())
    pores, at = stats.lognorm(welds.SHAPE, scale=welds.MEDIAN_MM), [0.06, 0.15, 0.4, 0.7]
    missed = [pores.expect(lambda a: 1 / (1 + (a / 0.7) ** 6), lb=size) for size in at]
    before, after, upper = (
        np.exp(np.interp(np.log(at), np.log(result["sizes"]), np.log(result[key])))
        for key in ("before", "after", "upper")
    )
    assert before == pytest.approx(welds.PORES_IN_A_WELD * pores.sf(at), rel=0.3)
    assert after == pytest.approx(welds.PORES_IN_A_WELD * np.array(missed), rel=0.3)
    assert np.all(upper > welds.PORES_IN_A_WELD * pores.sf(at))
    case = case_of(changed(flaws=tomllib.loads(result["toml"])))
    assert case.flaws.size.sizes[0] == pytest.approx(result["sizes"][0] / 1000)
    assert result["sizing"][0]["status"] == "alike"
    assert open_report(tmp_path / "report.html").locator(".chart svg").count() == 3


def test_a_method_that_reads_small_has_its_sizes_raised(tmp_path):
    path = survey(tmp_path)
    write_rows(tmp_path / "pairs.csv", "microCT,radiography", [(a, 0.8 * a) for a in (1, 2, 3, 4)])
    result = survey_file(path, None)
    assert [each.scale for each in result.methods] == pytest.approx([1, 1.25])
    assert "do not size flaws alike" in result.warnings[0]


@pytest.mark.parametrize(
    ("ratios", "status"),
    [
        ([1.0, 1.02, 0.98, 1.01, 0.99], "alike"),
        ([1.0, 1.4, 0.7, 1.3, 0.8], "not_shown"),
        ([0.9, 0.95, 1.0, 1.05, 1.1], "differ"),
    ],
)
def test_sizing_is_alike_only_if_the_pairs_show_it(ratios, status):
    first = np.array([1.0, 2, 3, 5, 8])
    test = compare_sizing(("a", "b"), np.column_stack([first, first * ratios]), 0.1)
    interval = stats.ttest_1samp(np.log(ratios), 0).confidence_interval(0.9)
    assert (test.status, [test.low, test.high]) == (status, pytest.approx(np.exp(interval)))


@pytest.mark.parametrize("limits", [{"lower": 9.0, "upper": 11.5}, {"lower": 10.2}])
def test_a_truncated_normal_matches_scipys_likelihood_and_beats_the_other_families(limits):
    low, high = limits["lower"], limits.get("upper", np.inf)

    def law(mean, sd):
        return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)

    values = law(10.0, 1.0).rvs(1000, random_state=1)
    best = optimize.minimize(lambda p: -law(*p).logpdf(values).sum(), [10, 1], method="Nelder-Mead")
    fit = fit_distribution(values, **limits)
    assert (
        [each.distribution for each in fit.families][:1]
        == [fit.distribution]
        == ["truncated_normal"]
    )
    assert [fit.parameters["mean"], fit.parameters["sd"]] == pytest.approx(best.x, abs=0.03)
    assert fit.aic["truncated_normal"] == pytest.approx(4 + 2 * best.fun, abs=0.1)
    assert fit.families[0].largest_gap == pytest.approx(
        stats.kstest(values, law(*best.x).cdf).statistic, abs=0.003
    )
    case_of(changed(material=tomllib.loads(f"toughness = {fit.toml}")))


def test_a_truncated_normal_needs_limits_that_hold_its_values():
    with pytest.raises(InputError, match="beyond the limit"):
        fit_distribution([1.0, 2.0, 3.0], lower=1.5)
    guessed = fit_distribution([1.0, 2.0, 3.0], distribution="truncated_normal")
    assert (guessed.parameters["lower"], guessed.parameters["upper"]) == (0, 4)
    assert "No limits were given" in guessed.warnings[0]
