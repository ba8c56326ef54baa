"""How often each 95% upper bound on the rate of flaws lies below the truth, in simulated data."""

from collections.abc import Iterator

import numpy as np
from calibration_table import Row, cracks_on_parts, print_table
from scipy import special, stats

from ndescope.risk.assumptions import clustered_bound
from ndescope.risk.bounds import anytime_upper_bound, upper_bounds
from ndescope.risk.pareto import ParetoFit
from ndescope.risk.tail_estimate import is_saturated

CONFIDENCE, INSPECTIONS, RATE = 0.95, 33_630, 6 / 33_630
NIGHTS, PER_NIGHT = 1_100, 300
NASA = "The paper's bound"


def one_look(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """Independent holes, with and without missed flaws."""
    for rate in (RATE, 0.02):
        bounds = upper_bounds(rng.binomial(INSPECTIONS, rate, studies), INSPECTIONS, CONFIDENCE)
        yield Row(NASA, f"independent holes, rate {rate:.3%}", bounds < rate)
    bounds = upper_bounds(rng.binomial(INSPECTIONS, 0.8 * 2e-3, studies), INSPECTIONS, CONFIDENCE)
    yield Row(NASA, "rate 0.2%, with 20% of flaws missed", bounds < 2e-3, promised=False)
    yield Row("`missed_flaws`", "the same", bounds / 0.8 < 2e-3)


def every_night(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """A bound is wrong if it is too low on any one of the nights."""
    n = PER_NIGHT * np.arange(1, NIGHTS + 1)
    found = rng.binomial(PER_NIGHT, RATE, (studies, NIGHTS)).cumsum(axis=1)
    # Many histories pass through the same counts, so each pair is worked out once.
    pairs, index = np.unique(found * NIGHTS + np.arange(NIGHTS), return_inverse=True)
    for name, bound in ((NASA, upper_bounds), ("`any_time`", anytime_upper_bound)):
        low = bound(pairs // NIGHTS, n[pairs % NIGHTS], CONFIDENCE) < RATE
        wrong = low[index].reshape(found.shape).any(axis=1)
        yield Row(name, "read on each of 1,100 nights", wrong, promised=name != NASA)


def clusters(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """The gamma bound's least cluster of 4 was chosen on 400 parts of 84 holes. These differ."""
    for parts, holes, rate, correlation in (
        (900, 40, 3e-4, 0.03),
        (250, 120, 5e-4, 0.01),
        (900, 40, 1e-3, 0.1),
        (250, 120, 1e-3, 0.15),
    ):
        cracks = cracks_on_parts(rng, np.full((studies, parts), holes), rate, correlation)
        n, weight = parts * holes, 1 / correlation - 1
        condition = f"{parts} parts of {holes} holes, rate {rate:.2%}, correlation {correlation}"
        low = upper_bounds(cracks.sum(axis=1), n, CONFIDENCE) < rate
        yield Row(NASA, condition, low, promised=False)
        low = np.array([clustered_bound(each, n, CONFIDENCE) < rate for each in cracks])
        yield Row("`clustered`", "the same", low, promised=correlation < 0.1)
        low = np.array([clustered_bound(each, n, CONFIDENCE, holes) < rate for each in cracks])
        yield Row("`clustered.any_size`", "the same", low)
        truth = stats.betabinom.sf(0, holes, rate * weight, (1 - rate) * weight)
        low = upper_bounds((cracks > 0).sum(axis=1), parts, CONFIDENCE) < truth
        yield Row("`cracked_parts`", "the same", low)


def governing(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """Independent holes. A figure is wrong if it is below the worst part number's true rate."""
    for sizes, factor in (
        ([11_000] * 3, 5),
        ([5_600] * 6, 5),
        ([30_000, 3_000, 600], 3),
        ([11_000] * 3, 100),
    ):
        rates = RATE * np.append(np.ones(len(sizes) - 1), factor)
        found = rng.binomial(sizes, rates, (studies, len(sizes)))
        condition = (
            f"one of {len(sizes)} part numbers, with {sizes[-1]:,} holes, {factor} times worse"
        )
        pooled = upper_bounds(found.sum(axis=1), sum(sizes), CONFIDENCE)
        yield Row("The pooled bound", condition, pooled < rates[-1], promised=False)
        worst = upper_bounds(found, sizes, CONFIDENCE).max(axis=1)
        yield Row("`decision.per_feature`", "the same", worst < rates[-1])


def clusters_over_time(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """Neither allows for cracks that come together."""
    parts, holes, rate = 250, 120, 1e-3
    found = cracks_on_parts(rng, np.full((studies, parts), holes), rate, 0.1).cumsum(axis=1)
    pairs, index = np.unique(found * parts + np.arange(parts), return_inverse=True)
    low = anytime_upper_bound(pairs // parts, holes * (pairs % parts + 1), CONFIDENCE) < rate
    condition = "read after each of 250 parts of 120 holes, rate 0.10%, correlation 0.1"
    yield Row("`any_time`", condition, low[index].reshape(found.shape).any(axis=1), promised=False)
    # One lot in twenty is bad, and holds nearly all the cracks.
    lots, per_lot, holes = 30, 12, 90
    rates = np.where(rng.random((studies, lots, 1)) < 0.05, 5e-3, 2e-5)
    cracks, n = rng.binomial(holes, rates, (studies, lots, per_lot)), lots * per_lot * holes
    truth = 0.05 * 5e-3 + 0.95 * 2e-5
    low = upper_bounds(cracks.sum(axis=(1, 2)), n, CONFIDENCE) < truth
    yield Row(NASA, "30 lots of 12 parts, 5% of the lots at a rate of 0.5%", low, promised=False)
    for name, groups in (("physical part", cracks), ("lot", cracks.sum(axis=2))):
        low = np.array([clustered_bound(each, n, CONFIDENCE) < truth for each in groups])
        yield Row(f"`clustered`, by {name}", "the same", low, promised=name == "lot")


def tail(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """The critical size is one that 1 in 2,000 of the flaws passes."""
    laws = {
        "Pareto, shape -0.1": (20, stats.genpareto(-0.1)),
        "Pareto, shape 0.35": (40, stats.genpareto(0.35)),
        "Pareto, shape 0.1": (120, stats.genpareto(0.1)),
        "lognormal": (60, stats.lognorm(0.6)),
    }
    for name, (count, law) in laws.items():
        critical, truth, bounds = law.isf(5e-4), 5e-4 * count / INSPECTIONS, []
        for found in rng.binomial(INSPECTIONS, count / INSPECTIONS, studies):
            sizes = law.rvs(found, random_state=rng)
            threshold = np.median(sizes) if name == "lognormal" else 0
            if (sizes > threshold).sum() >= 15:
                bounds.append(_tail_bounds(sizes, threshold, critical))
        nominal, calibrated = np.transpose(bounds) < truth
        yield Row("Tail, `nominal_bound`", f"about {count} sizes, {name}", nominal, promised=False)
        yield Row("Tail, `upper_bound`", "the same", calibrated)


def tail_threshold(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """Exponential flaws, of which the inspection finds half at the mean size."""
    critical, truth, wrong = 7.0, np.exp(-7) * 300 / INSPECTIONS, []
    for count in rng.binomial(INSPECTIONS, 300 / INSPECTIONS, studies):
        flaws = rng.exponential(size=count)
        sizes = flaws[rng.random(count) < special.expit(4 * np.log(flaws))]
        thresholds = np.quantile(sizes, [0, 0.5])
        wrong.append(
            [_tail_bounds(sizes, u, critical, nominal=False)[0] < truth for u in thresholds]
        )
    smallest, median = np.transpose(wrong)
    condition = "small flaws often missed, threshold at the smallest of about 120 sizes"
    yield Row("Tail, `upper_bound`", condition, smallest, promised=False)
    yield Row("Tail, `upper_bound`", "the same, threshold at the median (the default)", median)


def tail_saturation(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """Exponential flaws, sized by a method that reads no more than 2.5 times their mean."""
    critical, truth, wrong, warned, false_alarms = 7.0, np.exp(-7) * 60 / INSPECTIONS, [], [], []
    for count in rng.binomial(INSPECTIONS, 60 / INSPECTIONS, studies):
        flaws = np.sort(rng.exponential(size=count))
        sizes = np.minimum(flaws, 2.5)
        wrong.append(_tail_bounds(sizes, 0, critical, nominal=False)[0] < truth)
        warned.append(is_saturated(sizes))
        false_alarms.append(is_saturated(flaws))
    condition = "about 60 sizes, from a method that saturates at the largest 8%"
    yield Row("Tail, `upper_bound`", condition, wrong, promised=False)
    unwarned = np.array(wrong) & ~np.array(warned)
    yield Row(
        "Tail, `upper_bound`", "the same, and with no warning of it", unwarned, promised=False
    )
    yield Row("The warning of saturation", "the same flaws, truly sized", false_alarms)


def _tail_bounds(
    sizes: np.ndarray, threshold: float, critical: float, nominal: bool = True
) -> list[float]:
    fit = ParetoFit(sizes[sizes > threshold] - threshold)
    quantiles = [special.ndtri(CONFIDENCE)] * nominal + [fit.calibrated_z(CONFIDENCE)]
    return [fit.upper_bounds([critical - threshold], INSPECTIONS, z)[0] for z in quantiles]


if __name__ == "__main__":
    print_table(
        __doc__,
        {
            "one_look": (one_look, 10_000),
            "every_night": (every_night, 5_000),
            "clusters": (clusters, 5_000),
            "governing": (governing, 10_000),
            "clusters_over_time": (clusters_over_time, 2_000),
            "tail": (tail, 400),
            "tail_threshold": (tail_threshold, 400),
            "tail_saturation": (tail_saturation, 400),
        },
    )
