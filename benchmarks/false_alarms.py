"""False alarms and power of the process control verdict, beside a 3-sigma p chart.

Run: python benchmarks/false_alarms.py [--histories N] [--only WORDS]. Histories are simulated.
The exit status is 1 if false alarms are clearly above 5% or power is clearly below 90%.
"""

import argparse
import math
import sys
from collections.abc import Callable

import numpy as np

from ndescope.risk.argument_checks import Floats, Ints
from ndescope.risk.control_charts import sigma_limits
from ndescope.risk.process_control import assess

BINS, PER_BIN, RATE = 110, 306, 6 / 33_630
EVEN = np.full(BINS, PER_BIN)

Design = Callable[[np.random.Generator], tuple[Ints, Floats]]


def steady(inspections: Ints, rate: float = RATE) -> tuple[Ints, Floats]:
    """One rate throughout."""
    return inspections, np.full(BINS, rate)


def uneven(rng: np.random.Generator) -> Ints:
    """A third of the bins are idle, and the rest are lognormal in size, with a sigma of 1.5."""
    weights = rng.lognormal(0, 1.5, BINS) * (rng.random(BINS) > 1 / 3)
    return np.round(weights / weights.sum() * EVEN.sum()).astype(np.int64)


def raised(first: int, count: int, factor: float) -> tuple[Ints, Floats]:
    """The rate is `factor` times as high in `count` bins from `first`."""
    inspections, rates = steady(EVEN)
    rates[first : first + count] *= factor
    return inspections, rates


STABLE: dict[str, Design] = {
    "stable, even production": lambda _: steady(EVEN),
    "stable, very uneven production": lambda rng: steady(uneven(rng)),
    "stable, hundredfold ramp-up": lambda _: steady(np.geomspace(14, 1400, BINS).astype(np.int64)),
    "stable at 2%, very uneven": lambda rng: steady(uneven(rng), 0.02),
}
SHIFTED: dict[str, Design] = {
    "tenfold over the last fifth": lambda _: raised(BINS * 4 // 5, BINS // 5, 10),
    "hundredfold in one bin": lambda rng: raised(int(rng.integers(BINS)), 1, 100),
}


def p_chart_alarms(inspections: Ints, rejections: Ints) -> bool:
    """Whether any bin is outside textbook limits."""
    n, x = inspections[inspections > 0], rejections[inspections > 0]
    low, high = sigma_limits(n, x.sum() / n.sum())
    return bool(((x / n < low) | (x / n > high)).any())


def alarm_rates(design: Design, histories: int, seed: int) -> tuple[float, float]:
    """The share of histories that the scan flags, and that the p chart flags."""
    rng, scan, chart = np.random.default_rng(seed), 0, 0
    for _ in range(histories):
        inspections, rates = design(rng)
        rejections = rng.binomial(inspections, rates)
        scan += assess(inspections, rejections).status == "unstable"
        chart += p_chart_alarms(inspections, rejections)
    return scan / histories, chart / histories


def main(histories: int, only: str) -> int:
    """Print a Markdown table."""
    print(f"| {histories:,} histories each | scan (± standard error) | 3-sigma p chart |")
    print("|---|---|---|")
    missed = False
    for seed, (name, design) in enumerate((STABLE | SHIFTED).items()):
        if only not in name:
            continue
        scan, chart = alarm_rates(design, histories, seed)
        error = math.sqrt(scan * (1 - scan) / histories)
        missed |= scan - 2 * error > 0.05 if name in STABLE else scan + 2 * error < 0.9
        print(f"| {name} | {scan:.1%} ± {error:.1%} | {chart:.1%} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=2_000)
    parser.add_argument("--only", default="", help="run the rows whose names hold these words")
    sys.exit(main(**vars(parser.parse_args())))
