"""The governing figure, and the tests that deal whole clusters. SciPy gives the expected values."""

from itertools import product

import pytest
from scipy import stats

from ndescope.risk.assumptions import cluster_tail, detectable_difference
from support.tallies import (
    PAPER_PARTS,
    assessed,
    attest,
    make_tally,
    on_serial,
    paper_rejections,
    rejection,
)

ATTESTED = attest("aggregation")


def assess(rejections, tables="", **tally):
    return assessed(make_tally(rejections, **tally), tables)


def bound(x, n):
    return pytest.approx(stats.beta.ppf(0.95, x + 1, n - x))


def cracks(*serials, part="B"):
    return [on_serial(number, PAPER_PARTS, part) for number in serials]


def test_with_no_rationale_the_worst_part_number_governs_every_figure():
    result = assess(cracks(5, 50, 100), tables="[inspection]\npod = 0.9", serials=True)
    decision, others = result.decision, result.decision.sensitivity
    assert result.similitude.status == "no_difference_found"
    assert (decision.basis, decision.reason, decision.part_number) == (
        "part_number",
        "not_attested",
        "B",
    )
    assert decision.per_feature.upper_bound == bound(3, 12_118)
    assert others.one_more_crack.upper_bound == bound(4, 12_118)
    assert others.missed_flaws.upper_bound * 0.9 == bound(3, 12_118)
    # 6 in 12,118 is just under the limit of 0.001, and 7 is over it.
    assert decision.cracks_to_next_level == 4
    assert (decision.per_part.cracked, decision.per_part.parts) == (3, 122)
    assert decision.per_part.from_cracked_parts == bound(3, 122)
    rolled_up = 1 - (1 - stats.beta.ppf(0.95, 4, 12_115)) ** 100
    assert decision.per_part.upper_bound == pytest.approx(
        max(rolled_up, stats.beta.ppf(0.95, 4, 119))
    )
    assert others.any_time.upper_bound > result.context.any_time.upper_bound
    assert others.clustered.upper_bound > result.context.clustered.upper_bound
    assert not decision.has_few_inspections


def test_an_attestation_pools_the_part_numbers_unless_the_records_contradict_it():
    pooled = assess(cracks(5, 50, 100), tables=ATTESTED, serials=True).decision
    assert (pooled.basis, pooled.part_number) == ("pooled", None)
    assert pooled.per_feature.upper_bound == bound(3, 33_630)
    unlike = assess(paper_rejections(), tables=ATTESTED + "[inspection]\npod = 0.9").decision
    assert (unlike.reason, unlike.part_number, unlike.cracks_to_next_level) == (
        "contradicted",
        "B",
        1,
    )
    # Hones clear rejections here, so a crack must be found twice.
    assert unlike.sensitivity.missed_flaws.upper_bound * 0.81 == bound(6, 12_118)
    assert unlike.per_part is None


def test_a_small_part_number_governs_and_a_crack_of_no_part_number_counts_against_it():
    result = assess([rejection(9, None)], parts={"A": 30_000, "B": 400})
    assert (result.decision.part_number, result.decision.has_few_inspections) == ("B", True)
    assert result.decision.per_feature.upper_bound == bound(1, 400)
    alone = assess([rejection(9, None)], parts={"A": 30_000}).decision
    assert (alone.basis, alone.per_feature.upper_bound) == ("pooled", bound(1, 30_000))


def test_similitude_deals_whole_clusters():
    result = assess(cracks(5, 5, 5, 50, 50, 100), serials=True)
    assert result.similitude.method == "clusters"
    assert result.similitude.p_value == pytest.approx(3 * (12_118 / 33_630) ** 3)
    assert assess(cracks(*range(5, 120, 20)), serials=True).similitude.status == "dissimilar"


@pytest.mark.parametrize(("later", "p"), [([4, 1, 1], 0.036028), ([6], 0.12944)])
def test_the_baselines_check_values(later, p):
    assert cluster_tail([1] * 6 + later, 5_000 / 38_630, 6) == pytest.approx(p, rel=1e-4)


def test_one_bad_part_after_the_baseline_is_no_rise():
    tables = "[baseline]\nend = 2023-08-01"
    together = assess(cracks(*[118] * 4), tables=tables, serials=True).process_control.baseline
    share = together.later_inspections / 33_630
    assert (together.status, together.p_value) == ("no_rise_found", pytest.approx(share))
    apart = assess(cracks(115, 116, 117, 118), tables=tables, serials=True)
    assert apart.process_control.baseline.status == "above_baseline"


def test_the_tail_is_the_sum_over_every_deal():
    sizes, share = [1, 1, 2, 2, 3, 7], 0.3
    for least in range(18):
        deals = [d for d in product((0, 1), repeat=6) if sum(map(int.__mul__, d, sizes)) >= least]
        expected = sum(share ** sum(d) * (1 - share) ** (6 - sum(d)) for d in deals)
        assert cluster_tail(sizes, share, least) == pytest.approx(expected)
    assert cluster_tail([2] * 9_000, 0.5, 9_200) == pytest.approx(stats.binom.sf(4_599, 9_000, 0.5))


def test_the_detectable_difference_has_the_stated_power():
    assert detectable_difference(3, 1 / 3, 3) is None
    ratio = detectable_difference(6, 1 / 3, 3)
    # Only all six on one part number is flagged: 3 / 3**6 is under 0.05, and 3 * 13 / 3**6 is not.
    assert (ratio / (ratio + 2)) ** 6 == pytest.approx(0.8)


def test_cracks_among_other_records_with_no_part_number_are_a_concern():
    def is_raised(*found):
        result = assess(found, parts={"A": 900, None: 3_000})
        return "unmatched_rejections" in [concern.code for concern in result.concerns]

    assert is_raised(rejection(9, None))
    assert not is_raised(rejection(9, "A"))
