"""Cracks that come in groups. Oracles: SciPy's laws, and closed forms for groups of equal size."""

from math import comb

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from ndescope.flows import run_study
from ndescope.risk.assumptions import clustered_bound, clustering_p_value, independent_events
from ndescope.schemas import InputError
from support.tallies import assessed, codes, make_tally, on_serial, rejection

ONE_PART = {"B": 33_600}


def study_of(*cracks, more=()):
    """336 parts of 100 holes, with so many cracks on each of a few that are far apart in time."""
    found = [on_serial(40 + 50 * k, ONE_PART) for k, c in enumerate(cracks) for _ in range(c)]
    return assessed(make_tally([*found, *more], ONE_PART, serials=True))


@pytest.mark.parametrize(
    ("cracks", "bound"), [([1] * 6, 5.5756e-4), ([3, 2, 1], 6.0569e-4), ([6], 8.4636e-4)]
)
def test_the_check_values(cracks, bound):
    assert clustered_bound(cracks, 33_630, 0.95) == approx(bound, rel=1e-4)


def test_with_no_crack_the_bound_is_that_of_one_unseen_cluster_of_four():
    assert clustered_bound([], 1_000, 0.9) == approx(stats.expon.ppf(0.9, scale=4) / 1_000)
    assert clustered_bound([2], 3, 0.95) == 1


def test_the_chance_that_any_two_cracks_share_a_part():
    cracks = np.array([2, 1, 1, 1, 1] + [0] * 585)
    exact = 1 - comb(590, 6) * 57**6 / comb(590 * 57, 6)
    assert clustering_p_value(np.full(590, 57), cracks) == approx(exact, rel=0.2)


def test_cracks_on_one_large_part_are_no_surprise():
    assert clustering_p_value(np.array([9_000] + [10] * 100), np.array([3] + [0] * 100)) > 0.6


def test_clusters_raise_a_concern_and_count_once_in_time():
    result = study_of(4, 3, 1)
    clusters, cracked = result.context.clustered, result.context.cracked_parts
    assert (clusters.cracked_groups, clusters.largest, clusters.found) == (3, 4, True)
    assert cracked.upper_bound == approx(stats.beta.ppf(0.95, 4, 333))
    widest = stats.gamma.ppf(0.95, 108**2 / 10_026, scale=10_026 / 108) / 33_600
    assert clusters.any_size.upper_bound == approx(widest)
    assert "clustered" in codes(result)
    control = result.process_control
    assert (control.status, control.status_counted_singly) == ("stable", "unstable")
    assert (control.events, control.sequential.events, control.initial.status) == (3, 3, "stable")


def test_single_cracks_raise_none():
    result = study_of(*[1] * 6)
    assert (result.context.clustered.p_value, "clustered" in codes(result)) == (1, False)
    assert result.process_control.status_counted_singly is None


def test_with_no_serials_both_bounds_are_null_with_their_reason():
    context = assessed(make_tally([rejection(5)] * 3)).context
    assert (context.clustered, context.cracked_parts) == (None, None)
    assert "no serial numbers" in context.reasons["clustered"]
    assert "no serial numbers" in context.reasons["cracked_parts"]


def test_cracks_with_no_serial_take_the_cautious_side_of_each_bound():
    context = study_of(1, more=[rejection(700, form_id="F7")] * 5).context
    assert context.clustered.largest == 5
    assert (context.cracked_parts.cracked, context.cracked_parts.parts) == (6, 341)


def test_a_rise_is_still_seen_when_nearly_every_part_is_cracked():
    rng = np.random.default_rng(0)
    counts = rng.binomial(100, rng.gamma(4, np.where(np.arange(336) < 250, 0.01, 0.02)))
    found = [on_serial(k, ONE_PART) for k in np.repeat(np.arange(336), counts)]
    control = assessed(make_tally(found, ONE_PART, serials=True)).process_control
    assert (control.status, control.window.last_day.year) == ("unstable", 2024)


def test_scattered_counts_are_thinned_by_their_dispersion():
    rng = np.random.default_rng(1)
    counts = stats.betabinom.rvs(100, 2, 38, size=4_000, random_state=rng)
    kept = independent_events(np.repeat(np.arange(4_000), counts), np.full(4_000, 100))
    assert counts.sum() / kept.sum() == approx(2 * (1 + 99 / 41) - 1, rel=0.1)


def test_a_named_lot_is_the_cluster(tmp_path):
    rows = [
        f"{k},{2021 + k // 100}-{1 + k % 100 // 10:02}-09,S{k},L{k // 5},50,{'H1' * (k // 5 == 30)}"
        for k in range(300)
    ]
    (tmp_path / "et.csv").write_text("\n".join(["Form,Date,Serial,Lot,Holes,Bad", *rows]))
    study = tmp_path / "study.toml"
    text = """
        study.title = "Lots"
        sources = [{ path = "et.csv" }]
        similitude.cluster = "lot"
        [fields]
        form_id = "Form"
        inspected_at = "Date"
        serial_number = "Serial"
        features_inspected = "Holes"
        rejected_features = "Bad"
    """
    study.write_text(text)
    with pytest.raises(InputError, match='"lot" is not a mapped text field'):
        run_study(study, tmp_path / "out")
    study.write_text(text + 'lot = "Lot"')
    result = run_study(study, tmp_path / "out")
    clusters = result.context.clustered
    assert (clusters.by, clusters.found, result.context.cracked_parts.cracked) == ("lot", True, 5)
    assert clusters.upper_bound == approx(stats.gamma.ppf(0.95, 2, scale=5) / 15_000)
    assert "in only 1 group by lot" in result.concerns[0].text
