"""How often each a90/95 lies below the true a90, in simulated POD studies.

A study that gives no a90/95 claims nothing, so each rate is among the studies that give one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from calibration_table import Row, print_table
from scipy import special

from ndescope.risk.arrays import Floats
from ndescope.risk.pod import HitMissOptions, PodResult, SignalOptions
from ndescope.risk.pod.curve_study.analysis import analyse, other_methods
from ndescope.risk.pod.curve_study.false_calls import Noise, counted_false_calls
from ndescope.risk.pod.curve_study.model import Model, NoFitError, supported_a90_95
from ndescope.risk.pod.curve_study.study_size import detectable_size
from ndescope.risk.pod.hitmiss.analysis import HitMissModel
from ndescope.risk.pod.readings import Readings, by_inspector
from ndescope.risk.pod.signal.analysis import SignalModel

Sizes = Mapping[str, float | None]

# Near the guidebook's examples: a50 = 0.11 and a90 = 0.165 for hit/miss; its mean signal line.
A50, SLOPE = 0.11, 40.0
INTERCEPT, GAIN, SIGMA = 265.0, 4950.0, 120.0


def size_at(pod: float) -> float:
    """On the true curve in linear size."""
    return A50 + float(special.logit(pod)) / SLOPE


class QuickModel(HitMissModel):
    """The default analysis, without the other bounds, links and checks, which change no size."""

    bounds = ("nasa",)

    def competitors(self) -> list[Any]:
        return []

    def diagnose(self, inspector: Any, *_: Any) -> Any:
        return inspector, []


def quick_hit_miss(sizes: Floats, calls: Floats) -> PodResult:
    return analyse(QuickModel(HitMissOptions(), by_inspector(sizes, calls, None)))


def by_bound(model: Model[Any, Any]) -> Sizes:
    """The one inspector's a90/95 by each bound. Raises `NoFitError`."""
    (fit,) = model.fit_all()
    return {name: supported_a90_95(fit, model.data[0].flaws, name) for name in model.bounds}


def _rows(
    kind: str, condition: str, truth: float, studies: int, study: Callable[[], Sizes]
) -> Iterator[Row]:
    wrong = defaultdict(list)
    for _ in range(studies):
        try:
            sizes = study()
        except NoFitError:
            continue
        for name, size in sizes.items():
            wrong[name] += [size < truth] if size else []
    for place, (name, each) in enumerate(wrong.items()):
        if each:
            yield Row(
                f"{kind}, {name}", "the same" if place else condition, each, name == "cautious"
            )


def hit_miss(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """The three published bounds, with the true model or with a ceiling."""

    def rows(
        condition: str, sizes: Floats, count: int, top: float = 1, **keys: bool
    ) -> Iterator[Row]:
        def study() -> Sizes:
            calls = rng.random(len(sizes)) < top * special.expit(SLOPE * (sizes - A50))
            found = by_bound(HitMissModel(HitMissOptions(**keys), by_inspector(sizes, calls, None)))
            return {f"`{name}`": size for name, size in found.items()}

        return _rows("Hit/miss", condition, size_at(0.9 / top), count, study)

    def spread(flaws: int, highest: float = 0.97) -> Floats:
        return np.linspace(size_at(0.03), size_at(highest), flaws)

    yield from rows("60 flaws from a3 to a97, the true model", spread(60), studies)
    yield from rows("30 flaws, `--firth`", spread(30), studies // 8, firth=True)
    condition = "120 flaws, POD levels off at 97%, `--ceiling`"
    yield from rows(condition, spread(120, 0.9999), studies // 10, 0.97, ceiling=True)


def wrong_axis(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """POD follows log size, and the study keeps the default linear axis."""
    for flaws, slope, top in ((60, 3.0, 0.97), (90, 2.2, 0.95), (150, 4.5, 0.93)):
        sizes = np.geomspace(*np.exp(special.logit([0.03, top]) / slope), flaws)

        def study(sizes: Floats = sizes, slope: float = slope) -> Sizes:
            result = quick_hit_miss(
                sizes, rng.random(len(sizes)) < special.expit(slope * np.log(sizes))
            )
            return {"`nasa`": result.detectable_size, "cautious": result.cautious_size}

        condition = f"{flaws} flaws up to a{100 * top:.0f}, POD follows log size with slope {slope}"
        yield from _rows("Hit/miss", condition, 9 ** (1 / slope), studies, study)


def signals(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """Like the guidebook's example, and then with a signal that follows log size."""
    for condition, flaws, threshold, left, log in (
        ("40 flaws, like the guidebook's", 40, 600.0, 200.0, False),
        ("25 flaws, 30% censored", 25, 600.0, 600.0, False),
        ("40 flaws, a90 at the largest", 40, 1100.0, 200.0, False),
        ("40 flaws, signal follows log size", 40, 1000.0, 200.0, True),
    ):
        x, options = np.linspace(0.02, 0.2, flaws), SignalOptions(threshold=threshold, left=left)
        level = threshold + float(special.ndtri(0.9)) * SIGMA
        mean = 1_950 + 400 * np.log(x) if log else INTERCEPT + GAIN * x
        truth = float(np.exp((level - 1_950) / 400)) if log else (level - INTERCEPT) / GAIN

        def study(x: Floats = x, mean: Floats = mean, options: SignalOptions = options) -> Sizes:
            model = SignalModel(options, by_inspector(x, rng.normal(mean, SIGMA), None))
            found = by_bound(model)
            others = [each.detectable_size or 0 for each in other_methods(model) if each.plausible]
            return {
                "`nasa`": found["nasa"],
                "`mil-hdbk-1823a`": found["mil-hdbk-1823a"],
                "cautious": found["nasa"] and max(found["nasa"], *others),
            }

        yield from _rows("Signal", condition, truth, studies, study)


def secondary(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """90 hit/miss flaws at three values of a parameter that has no effect."""
    sizes = np.repeat(np.linspace(size_at(0.03), size_at(0.97), 30), 3)
    values, alarms, low = np.tile([2.0, 5.0, 10.0], 30), [], []
    for _ in range(studies):
        calls = rng.random(90) < special.expit(SLOPE * (sizes - A50))
        model = QuickModel(HitMissOptions(), by_inspector(sizes, calls, None))
        found = analyse(model, values)
        if found.secondary and found.secondary.p_value is not None:
            alarms.append(found.secondary.p_value <= 0.05)
            size = found.secondary.levels[-1].detectable_size
            low += [size < size_at(0.9)] if size else []
    yield Row("Test of a secondary parameter", "90 hit/miss flaws, no true effect", alarms)
    yield Row("a90/95 at its highest value", "the same", low)


def counts(rng: np.random.Generator, studies: int) -> Iterator[Row]:
    """The 95% bounds on false calls, the demonstration, and the Standard NDE flaw size."""

    def blanks(values: Floats) -> Readings:
        return Readings(np.zeros(len(values)), values, np.arange(len(values)))

    found = [counted_false_calls(blanks(1.0 * (rng.random(60) < 0.08))) for _ in range(studies)]
    wrong = [each.probability_95 < 0.08 for each in found if each]
    yield Row("False calls, counted", "60 sites, true rate 8%", wrong)
    noises = (Noise(blanks(rng.lognormal(size=40)), "lognormal") for _ in range(studies))
    found = [noise.false_calls(float(np.exp(special.ndtri(0.99)))) for noise in noises]
    wrong = [each.probability_95 < 0.01 for each in found if each]
    yield Row("False calls, from lognormal noise", "40 sites, true rate 1%", wrong)
    misses = (rng.random((10 * studies, 103)) > 0.9).cumsum(axis=1)
    passes = misses[:, np.array([29, 46, 61, 76, 89, 103]) - 1] <= np.arange(6)
    yield Row("Demonstration", "POD of 90%, 29 trials", passes[:, 0])
    condition = "the same, extended after misses up to 103 trials"
    yield Row("Demonstration", condition, passes.any(axis=1), promised=False)
    options = HitMissOptions()
    sizes = [detectable_size(rng.normal(1, 0.1, 10).tolist(), options) or 0 for _ in range(studies)]
    low = np.array(sizes) < 1 + 0.1 * special.ndtri(0.9)
    yield Row(
        "Standard NDE flaw size", "10 inspectors; its nominal rate is 50%", low, promised=False
    )


if __name__ == "__main__":
    print_table(
        __doc__,
        {
            "hit_miss": (hit_miss, 1_000),
            "wrong_axis": (wrong_axis, 1_000),
            "signals": (signals, 1_000),
            "secondary": (secondary, 1_000),
            "counts": (counts, 2_000),
        },
    )
