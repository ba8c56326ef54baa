"""How often each 95% upper bound lies at or above the truth, in simulated data.

Run: python benchmarks/bound_coverage.py [--samples N]. It exits with 1 if a bound that is
exact in theory falls clearly short. The tail's bound is approximate, and is only reported.
"""

import argparse
import math
import sys

import numpy as np
from scipy import stats

from ndescope.risk.anytime_bound import anytime_upper_bound
from ndescope.risk.pareto import ParetoFit
from ndescope.risk.upper_bound import upper_bounds, with_missed_flaws

CONFIDENCE, INSPECTIONS, RATE = 0.95, 33_630, 6 / 33_630
NIGHTS, PER_NIGHT = 1_100, 300


def one_look(rng: np.random.Generator, samples: int, rate: float) -> float:
    """The paper's bound, worked out once."""
    found = rng.binomial(INSPECTIONS, rate, samples)
    return float((upper_bounds(found, INSPECTIONS, CONFIDENCE) >= rate).mean())


def missed_flaws(rng: np.random.Generator, samples: int, corrected: bool) -> float:
    """The inspection finds 80% of the flaws."""
    bounds = upper_bounds(rng.binomial(INSPECTIONS, 0.8 * 2e-3, samples), INSPECTIONS, CONFIDENCE)
    return float(np.mean([with_missed_flaws(b, 0.8 if corrected else 1) >= 2e-3 for b in bounds]))


def every_night(rng: np.random.Generator, samples: int, any_time: bool) -> float:
    """The share of histories in which the bound holds on every one of the nights."""
    n = PER_NIGHT * np.arange(1, NIGHTS + 1)
    found = rng.binomial(PER_NIGHT, RATE, (samples, NIGHTS)).cumsum(axis=1)
    # Many histories pass through the same counts, so each pair is worked out once.
    pairs, index = np.unique(found * NIGHTS + np.arange(NIGHTS), return_inverse=True)
    bound = anytime_upper_bound if any_time else upper_bounds
    holds = bound(pairs // NIGHTS, n[pairs % NIGHTS], CONFIDENCE) >= RATE
    return float(holds[index].reshape(found.shape).all(axis=1).mean())


def tail(rng: np.random.Generator, samples: int, expected: int, shape: float) -> float:
    """The critical size is one that 1 in 1,000 of the exceedances passes."""
    law, held = stats.genpareto(shape), 0
    critical, truth = law.isf(1e-3), 1e-3 * expected / INSPECTIONS
    for count in rng.binomial(INSPECTIONS, expected / INSPECTIONS, samples):
        fit = ParetoFit(law.rvs(count, random_state=rng))
        held += fit.upper_bounds([critical], INSPECTIONS, CONFIDENCE)[0] >= truth
    return held / samples


def main(samples: int) -> int:
    """Print a Markdown table."""
    rng, few = np.random.default_rng(1), samples // 20

    def row(name: str, coverage: float, count: int = samples) -> bool:
        error = math.sqrt(coverage * (1 - coverage) / count)
        print(f"| {name} | {coverage:.1%} ± {error:.1%} |", flush=True)
        return coverage + 2 * error >= CONFIDENCE

    print("| bound | coverage (± standard error) |\n|---|---|")
    held = [
        row(f"Clopper-Pearson, one look, rate {rate:.3%}", one_look(rng, samples, rate))
        for rate in (RATE, 0.02)
    ]
    row("Clopper-Pearson, with 20% of flaws missed", missed_flaws(rng, samples, False))
    held.append(row("the same, divided by the POD", missed_flaws(rng, samples, True)))
    row("Clopper-Pearson, on all of 1,100 nights", every_night(rng, samples, False))
    held.append(row("any-time bound, on all of 1,100 nights", every_night(rng, samples, True)))
    for expected in (25, 150):
        for shape in (-0.2, 0.2):
            name = f"tail, about {expected} exceedances, shape {shape}"
            row(name, tail(rng, few, expected, shape), few)
    return int(not all(held))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000)
    sys.exit(main(**vars(parser.parse_args())))
