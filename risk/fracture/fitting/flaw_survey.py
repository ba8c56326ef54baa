"""Fits one flaw size exceedance curve to the flaws found by several inspection methods.

After Shimizu et al., section III. A sensitive method on a few parts shows the small, common flaws,
and a routine method on many parts shows the large, rare flaws. Each found flaw adds 1/N flaws per
part, where N is the sum, over the methods, of the parts inspected times the POD at its size.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from ....schemas.findings import Edit, Finding, Place, with_findings
from ....schemas.fracture.measurements import Method, Survey
from ...arrays import Floats
from ...exceedance import knots_of, start_of_tail
from ..inputs.flaws import miss_chance
from .distribution import inline_toml
from .results import MethodFinds, SizingTest, SurveyResult

CONFIDENCE = 0.95
# A find with a POD below this gets such a large weight that it needs a warning.
_UNLIKELY_POD = 0.1


class Finds(NamedTuple):
    """The flaw sizes found by one inspection method.

    `pairs` has a row (first method's size, this method's size) for each flaw that both measured.
    """

    method: Method
    sizes: Floats
    pairs: Floats | None


def compare_sizing(names: tuple[str, str], pairs: Floats, tolerance: float) -> SizingTest:
    """Test whether two methods size flaws alike.

    Uses two one-sided t tests of the log ratio at 5%, and a regression of it on the mean size.
    """
    logs = np.log(pairs)
    ratios, sizes = logs[:, 1] - logs[:, 0], logs.mean(axis=1)
    mean, error, freedom = ratios.mean(), ratios.std(ddof=1) / len(ratios) ** 0.5, len(ratios) - 1
    low, high = mean + stats.t.ppf([0.05, 0.95], freedom) * error
    varies = np.ptp(ratios) > 1e-9 and np.ptp(sizes) > 0
    trend = float(stats.linregress(sizes, ratios).pvalue) if varies else 1.0
    is_within = max(-low, high) <= np.log1p(tolerance)
    is_biased = abs(mean) > stats.t.ppf(0.975, freedom) * error and not is_within
    return SizingTest(
        methods=names,
        status="differ" if is_biased or trend < 0.05 else "alike" if is_within else "not_shown",
        ratio=float(np.exp(mean)),
        low=float(np.exp(low)),
        high=float(np.exp(high)),
        trend_p_value=trend,
        pairs=tuple((first, second) for first, second in pairs.tolist()),
    )


def survey_flaws(survey: Survey, finds: Sequence[Finds], to_case_units: float) -> SurveyResult:
    """Fit the exceedance curve. Needs enough finds, each with a POD above zero for its method."""
    first, tests, ratios = finds[0].method.name, [], np.ones(len(finds))
    for index, (method, _, pairs) in enumerate(finds):
        if pairs is not None:
            tests.append(compare_sizing((first, method.name), pairs, survey.sizing_tolerance))
            ratios[index] = 1.0 if tests[-1].status == "alike" else tests[-1].ratio
    # Where the methods may differ, scale all sizes to the method that reads largest.
    scales = ratios.max() / ratios
    routine = max(range(len(finds)), key=lambda index: finds[index].method.inspected)

    def pod(index: int, size: Floats) -> Floats:
        return pod_of(finds[index].method, size / scales[index])

    def parts_searched(size: Floats) -> Floats:
        each = [found.method.inspected * pod(index, size) for index, found in enumerate(finds)]
        return np.asarray(np.sum(each, axis=0))

    sizes = np.sort(np.concatenate([each.sizes * k for each, k in zip(finds, scales, strict=True)]))
    # The margin keeps a find at a method's very limit within it, in spite of rounding.
    weights = 1 / parts_searched(sizes * (1 + 1e-12))
    start = start_of_tail(sizes)
    knots = knots_of(sizes, start)

    def beyond(values: Floats) -> Floats:
        return np.asarray(np.cumsum(values[::-1])[::-1][np.searchsorted(sizes, knots[:-1])])

    # Fay and Feuer's gamma bound on a weighted count, which allows for one more find.
    extra = np.maximum.accumulate(weights[::-1])[::-1][np.searchsorted(sizes, knots[:-1])]
    mean, variance = beyond(weights) + extra, beyond(weights**2) + extra**2
    upper = stats.gamma.ppf(CONFIDENCE, mean**2 / variance, scale=variance / mean)
    in_tail = sizes > start
    slope = 1 / np.average(np.log(sizes[in_tail] / start), weights=weights[in_tail])
    effective = weights[in_tail].sum() ** 2 / (weights[in_tail] ** 2).sum()
    low_slope = slope * stats.gamma.ppf(1 - CONFIDENCE, effective) / effective

    def extended(curve: Floats, tail_slope: float) -> tuple[float, ...]:
        falling = np.maximum.accumulate(curve[::-1])[::-1]
        return (*falling.tolist(), float(falling[-1] * 2.0 ** -min(tail_slope, 50.0)))

    bound = extended(upper, low_slope)
    in_case_units = (knots * to_case_units).tolist()
    table = {"distribution": "exceedance", "sizes": in_case_units, "exceedance": list(bound)}
    result = SurveyResult(
        title=survey.title,
        size_unit=survey.size_unit,
        routine=finds[routine].method.name,
        methods=tuple(
            MethodFinds(
                name=each.method.name,
                inspected=each.method.inspected,
                scale=k,
                sizes=tuple(np.sort(each.sizes * k).tolist()),
            )
            for each, k in zip(finds, scales.tolist(), strict=True)
        ),
        sizing=tuple(tests),
        sizes=tuple(knots.tolist()),
        before=extended(beyond(weights), slope),
        upper=bound,
        after=extended(beyond(weights * (1 - pod(routine, sizes))), slope),
        toml=f"size = {inline_toml(table)}",
    )
    return with_findings(result, _warnings(survey, finds, tests))


def pod_of(method: Method, sizes: Floats) -> Floats:
    """The method's POD: from its curve, or else 90% from its detectable size up and 0 below."""
    if method.pod is None:
        return np.where(sizes >= (method.detectable_size or 0.0), 0.9, 0.0)
    return 1 - miss_chance(method.pod, sizes)


def _warnings(survey: Survey, finds: Sequence[Finds], tests: list[SizingTest]) -> Iterator[Finding]:
    for test in tests:
        if test.status != "alike":
            yield Finding.warning(
                "fitting.sizing_differs",
                methods=test.methods,
                status=test.status,
                factor=max(test.ratio, 1 / test.ratio),
                has_trend=test.trend_p_value < 0.05,
            )
    first = finds[0].method.name
    for index, (method, _, pairs) in enumerate(finds):
        if index and pairs is None:
            place, name = Place(key=("methods", index, "pairs")), method.name
            found = Finding.warning("fitting.sizing_not_compared", place, method=name, first=first)
            yield found.fixed_by(Edit("set", place.key))
    sizes = np.concatenate([each.sizes for each in finds])
    best = np.max([pod_of(each.method, sizes) for each in finds], axis=0)
    if count := (best < _UNLIKELY_POD).sum():
        yield Finding.warning("fitting.unlikely_finds", pod=_UNLIKELY_POD, count=count)
    yield Finding.warning("fitting.smallest_find", size=sizes.min(), unit=survey.size_unit)
