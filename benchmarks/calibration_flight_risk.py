"""How often the chain's 95% probability of failure lies below the truth, in simulated factories.

A flaw is taken to fail exactly when it starts above one size, so no crack has to be grown. That
leaves the doubt that comes from the finds and from the POD study, which is what is measured.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from calibration_table import Row, print_table
from pod_coverage import quick_hit_miss
from scipy import special

from ndescope.risk.arrays import Floats
from ndescope.risk.exceedance import FlawDraw, draw_flaws, has_enough_finds
from ndescope.risk.pod import Curve
from ndescope.risk.pod.for_flight_risk import detection

SMALLEST, TAIL_SLOPE, A50, POD_SLOPE, FAILS_ABOVE, REALIZATIONS = 0.2, 2.5, 0.28, 5.0, 1.6, 100
GRID = np.geomspace(FAILS_ABOVE, 100, 60)
KEPT, STOPPED = "Failure with the inspection kept", "Failure without the inspection"


def true_pod(sizes: Floats, ceiling: float) -> Floats:
    """Logistic in log size."""
    return np.asarray(ceiling * special.expit(POD_SLOPE * np.log(sizes / A50)))


def failing(flaws_above: Floats, pod: Floats) -> tuple[float, float]:
    """The flaws that fail with the inspection and without it, from their exceedance on `GRID`."""
    return float(-np.diff(flaws_above) @ (1 - (pod[1:] + pod[:-1]) / 2)), float(flaws_above[0])


def failing_in(draw: FlawDraw) -> tuple[float, float]:
    """Past its last size, the curve's last segment goes on."""
    x, y = np.log(draw.sizes), np.log(draw.flaws)
    beyond = np.maximum(np.log(GRID) - x[-1], 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])
    return failing(np.exp(np.interp(np.log(GRID), x, y) + beyond), draw.pod.pod(GRID))


def bounds(finds: Floats, curve: Curve, detectable: float, seed: int) -> Floats:
    """The 95% values with the inspection and without it."""
    draws = draw_flaws(finds, [curve], detectable, REALIZATIONS, seed)
    return np.quantile([failing_in(draw) for draw in draws], 0.95, axis=0, method="higher")


def factories(
    rng: np.random.Generator, studies: int, flaws: int, ceiling: float, rogues: float
) -> Floats:
    """Whether each bound was too low: kept, stopped, and kept if the curve is trusted to 100%.

    `rogues` is the expected number of flaws of a second kind, which all fail.
    """
    above = flaws * (SMALLEST / GRID) ** TAIL_SLOPE + rogues * (GRID < 3)
    truth, tested, wrong = failing(above, true_pod(GRID, ceiling)), np.geomspace(0.12, 1.2, 80), []
    for seed in range(studies):
        sizes = SMALLEST * (1 + rng.pareto(TAIL_SLOPE, rng.poisson(flaws)))
        sizes = np.append(sizes, rng.uniform(2.9, 3.1, rng.poisson(rogues)))
        finds = sizes[rng.random(len(sizes)) < true_pod(sizes, ceiling)]
        pod = quick_hit_miss(tested, rng.random(80) < true_pod(tested, ceiling))
        if (found := detection(pod, axis_is_named=False)) and has_enough_finds(finds):
            curves = [found.curves[0], replace(found.curves[0], ceiling_lower=None)]
            low = [
                bounds(finds, c, found.detectable_size, seed) < truth
                for c in curves[: 1 + (ceiling < 1)]
            ]
            wrong.append([*low[0], low[-1][0]])
    return np.transpose(wrong)


def chain(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """One kind of flaw under a POD ceiling, and then a rare second kind."""
    kept, stopped, trusting = factories(rng, studies, 150, 0.97, 0)
    condition = "about 70 finds, POD levels off at 97%"
    yield Row(f"{KEPT}, curve trusted to 100%", condition, trusting, promised=False)
    yield Row(KEPT, "the same", kept)
    yield Row(STOPPED, "the same", stopped)
    _, stopped, _ = factories(rng, studies, 60, 1, 0.9)
    yield Row(STOPPED, "about 30 finds, 3% of them of a larger kind", stopped, promised=False)


if __name__ == "__main__":
    print_table(__doc__, {"chain": (chain, 400)})
