"""How often each a90/95 bound is at or above the true a90, in simulated studies.

    python benchmarks/pod_coverage.py [--studies N] [--only hitmiss|firth|ceiling|signal]

A study that gives no a90/95 claims nothing, so coverage is among those that give one.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy import special

from ndescope.risk.pod import HitMissOptions, SignalOptions
from ndescope.risk.pod.across_inspectors import describe_inspector
from ndescope.risk.pod.binary_fit import NoFitError
from ndescope.risk.pod.hit_miss_analysis import sizes_from_calls
from ndescope.risk.pod.hit_miss_fit import fit_calls
from ndescope.risk.pod.readings import by_inspector
from ndescope.risk.pod.signal_analysis import sizes_from_signals
from ndescope.risk.pod.signal_fit import fit_signals

Bounds = Mapping[str, float | None]
Study = Callable[[np.random.Generator], tuple[float, Bounds]]

# Near the guidebook's examples: a50 = 0.11 and a90 = 0.165 for hit/miss; its mean signal line.
A50, SLOPE = 0.11, 40.0
INTERCEPT, GAIN, SIGMA = 265.0, 4950.0, 120.0


def size_at(pod: float) -> float:
    return A50 + float(special.logit(pod)) / SLOPE


def hit_miss_study(
    random: np.random.Generator,
    *,
    flaws: int,
    top: float = 0.97,
    firth: bool = False,
    ceiling: float = 1.0,
    fit_ceiling: bool = False,
) -> tuple[float, Bounds]:
    sizes = np.linspace(size_at(0.03), size_at(top), flaws)
    calls = random.uniform(size=flaws) < ceiling * special.expit(SLOPE * (sizes - A50))
    (inspected,) = by_inspector(sizes, calls, None)
    options, truth = HitMissOptions(firth=firth, ceiling=fit_ceiling), size_at(0.9 / ceiling)
    try:
        axis, fit = fit_calls(inspected.flaws, options)
    except NoFitError:
        return truth, {}
    inspector = sizes_from_calls(describe_inspector(inspected, 0, None), axis, fit, options)
    return truth, inspector.a90_95_by_bound


def signal_study(
    random: np.random.Generator,
    *,
    flaws: int,
    threshold: float = 600.0,
    sizes: tuple[float, float] = (0.02, 0.2),
    left: float = 200.0,
) -> tuple[float, Bounds]:
    x = np.linspace(*sizes, flaws)
    (inspected,) = by_inspector(x, random.normal(INTERCEPT + GAIN * x, SIGMA), None)
    options = SignalOptions(threshold=threshold, left=left)
    truth = (threshold - INTERCEPT + float(special.ndtri(0.9)) * SIGMA) / GAIN
    try:
        fit = fit_signals(inspected.flaws, options)
    except NoFitError:
        return truth, {}
    inspector = sizes_from_signals(describe_inspector(inspected, 0, None), fit, options)
    return truth, inspector.a90_95_by_bound


SCENARIOS: dict[str, dict[str, Study]] = {
    "hitmiss": {
        "30 flaws": partial(hit_miss_study, flaws=30),
        "60 flaws": partial(hit_miss_study, flaws=60),
        "120 flaws": partial(hit_miss_study, flaws=120),
        "60 flaws, none above a80": partial(hit_miss_study, flaws=60, top=0.8),
        "120 flaws to a99.99, true ceiling 95%, not modelled": partial(
            hit_miss_study, flaws=120, top=0.9999, ceiling=0.95
        ),
    },
    "firth": {"30 flaws, `--firth`": partial(hit_miss_study, flaws=30, firth=True)},
    "ceiling": {
        "120 flaws to a99.99, true ceiling 95%, `--ceiling`": partial(
            hit_miss_study, flaws=120, top=0.9999, ceiling=0.95, fit_ceiling=True
        ),
    },
    "signal": {
        "20 flaws": partial(signal_study, flaws=20),
        "40 flaws": partial(signal_study, flaws=40),
        "40 flaws, 30% censored": partial(signal_study, flaws=40, left=600.0),
        "40 flaws, a90 at the largest": partial(signal_study, flaws=40, threshold=1100.0),
        "40 flaws, a90 at the smallest": partial(signal_study, flaws=40, sizes=(0.1, 0.28)),
    },
}
# The slower fits get fewer studies.
STUDIES = {"hitmiss": 2000, "firth": 1000, "ceiling": 60, "signal": 2000}


def table_row(name: str, study: Study, studies: int) -> str:
    random = np.random.default_rng(1823)
    ratios = defaultdict(list)
    for _ in range(studies):
        truth, bounds = study(random)
        for bound, size in bounds.items():
            if size is not None:
                ratios[bound].append(size / truth)
    cells = [
        f"{bound}: {np.mean(np.array(each) >= 1):.1%} (median {np.median(each):.2f} x a90, "
        f"given in {len(each) / studies:.0%})"
        for bound, each in ratios.items()
    ]
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int)
    parser.add_argument("--only", choices=SCENARIOS)
    arguments = parser.parse_args()
    for kind in [arguments.only] if arguments.only else SCENARIOS:
        studies = arguments.studies or STUDIES[kind]
        print(f"\n{kind}: {studies} simulated studies a row")
        for name, study in SCENARIOS[kind].items():
            print(table_row(name, study, studies), flush=True)


if __name__ == "__main__":
    main()
