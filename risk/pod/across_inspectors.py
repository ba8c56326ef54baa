"""Puts the inspectors' analyses together as one study."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from ...schemas.pod_options import CurveOptions, SignalOptions
from ...schemas.wording import percent, quote
from .cautious_size import larger_than, unbounded_warnings, with_caution
from .curve import Curve
from .design_checks import FEWEST_INSPECTORS, design_checks
from .detectable_sizes import supported
from .readings import Inspected, Readings
from .results import Alternative, FalseCalls, Inspector, ModelComparison, PodResult
from .standard_size import detectable_size, inspector_spread, outliers

# A deviance this far above the best model's is, by the usual reading of AIC, strong evidence.
_CLEARLY_WORSE = 10.0
# The guidebook's section 5.0.
_LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class Candidate:
    """One model, fitted to every inspector."""

    name: str
    chosen: bool
    log_likelihood: float
    curves: Sequence[Curve]


def describe_inspector(
    inspected: Inspected, hits: int, false_calls: FalseCalls | None
) -> Inspector:
    """All that is known before a curve is fitted."""
    warnings = []
    if false_calls and not false_calls.meets_guidance:
        warnings.append(
            f"The false-call probability ({false_calls.probability:.2%} from {false_calls.sites} "
            f"unflawed site{'s' * (false_calls.sites > 1)}) is above the recommended 1%. "
            + (
                "Add unflawed sites."
                if false_calls.method == "binomial" and not false_calls.calls
                else "False calls make POD look better than it is, so look for their cause."
            )
        )
    return Inspector(
        name=inspected.name,
        flaws=inspected.flaws.site_count,
        inspections=len(inspected.flaws.sizes),
        hits=hits,
        warnings=tuple(warnings),
        false_calls=false_calls,
        sizes=tuple(inspected.flaws.sizes.tolist()),
        readings=tuple(inspected.flaws.values.tolist()),
        blank_readings=tuple(inspected.blanks.values.tolist()),
    )


def rank_models(
    candidates: Iterable[Candidate | None], inspected: Sequence[Inspected]
) -> tuple[ModelComparison, ...]:
    fitted = sorted(filter(None, candidates), key=lambda each: -each.log_likelihood)
    return tuple(
        ModelComparison(
            each.name,
            each.chosen,
            2 * (fitted[0].log_likelihood - each.log_likelihood),
            _largest_a90(each.curves, inspected),
        )
        for each in fitted
    )


def _largest_a90(curves: Sequence[Curve], inspected: Sequence[Inspected]) -> float | None:
    """None unless the data support every inspector's a90."""
    largest = 0.0
    for curve, each in zip(curves, inspected, strict=True):
        a90 = curve.size_at(0.9)
        if a90 is None or not supported(a90, (each.flaws.sizes.min(), each.flaws.sizes.max())):
            return None
        largest = max(largest, a90)
    return largest


def summarize(
    analysis: Literal["hitmiss", "signal"],
    inspected: Sequence[Inspected],
    inspectors: Sequence[Inspector],
    options: CurveOptions,
    *,
    model: str,
    bound: tuple[str, str],
    models: tuple[ModelComparison, ...],
    alternatives: Sequence[Alternative],
) -> PodResult:
    """`bound` is the bound's name and its description."""
    inspectors = [
        with_caution(each, _hits(inspected[place].flaws, options), alternatives, place)
        for place, each in enumerate(_flag_outliers(inspectors))
    ]
    size = detectable_size([each.a90_95 for each in inspectors], options)
    warnings = [*_inspector_warnings(inspectors), *_model_warnings(models)]
    spread, larger = None, None
    if size is not None:
        larger = larger_than(size, alternatives)
        warnings += unbounded_warnings(alternatives)
    if size is not None and len(inspectors) > 1:
        sizes = [each.a90_95 or 0.0 for each in inspectors]
        spread = inspector_spread(sizes, options.coverage, options.confidence)
        warnings += _standard_size_warnings(len(inspectors), options.coverage)
    return PodResult(
        analysis=analysis,
        model=model,
        bound=bound[0],
        bound_method=bound[1],
        units=options.units,
        detectable_size=size,
        standard_flaw_size=size if spread else None,
        reason=_why_no_size(inspectors),
        warnings=tuple(warnings),
        spread=spread,
        flaws=max(each.flaws for each in inspectors),
        blanks=max(each.blanks.site_count for each in inspected),
        design_checks=design_checks(analysis, inspected, inspectors, options.log_size),
        models=models,
        options=options.model_dump(mode="json"),
        inspectors=tuple(inspectors),
        cautious_size=larger.detectable_size if larger else size,
        cautious_method=larger.method if larger else None,
        alternatives=tuple(alternatives),
    )


def _hits(flaws: Readings, options: CurveOptions) -> Readings:
    """The readings as 1 for a hit and 0 for a miss."""
    least = options.threshold if isinstance(options, SignalOptions) else 1
    return replace(flaws, values=(flaws.values >= least).astype(float))


def _standard_size_warnings(inspectors: int, coverage: float) -> Iterator[str]:
    if inspectors < FEWEST_INSPECTORS:
        yield (
            f"The Standard NDE flaw size rests on {inspectors} inspectors; the guidebook asks for "
            f"{FEWEST_INSPECTORS}. If these are repeats by one inspector or system, use --repeats."
        )
    if coverage < _LEAST_COVERAGE:
        yield (
            f"The Standard NDE flaw size covers only {percent(coverage, 6)} of inspectors. The "
            "guidebook's minimum coverage is 80%, and it recommends 90%. Too many inspectors "
            "would miss flaws of this size for it to be used in fracture analysis."
        )


def _flag_outliers(inspectors: Sequence[Inspector]) -> list[Inspector]:
    sizes = {place: each.a90_95 for place, each in enumerate(inspectors) if each.a90_95}
    flagged = {list(sizes)[place] for place in outliers(list(sizes.values()))}
    warning = (
        "a90/95 is an outlier among the inspectors. It stays in the result. Look for the cause."
    )
    return [
        replace(each, outlier=True, warnings=(*each.warnings, warning))
        if place in flagged
        else each
        for place, each in enumerate(inspectors)
    ]


def _why_no_size(inspectors: Sequence[Inspector]) -> str | None:
    lacking = [each for each in inspectors if each.a90_95 is None]
    if not lacking:
        return None
    if len(inspectors) == 1:
        return lacking[0].reason
    return (
        f"There is no a90/95 for {', '.join(quote(each.name) for each in lacking)}. A Standard NDE "
        "flaw size from the other inspectors alone could be too small, so none is given."
    )


def _inspector_warnings(inspectors: Sequence[Inspector]) -> list[str]:
    if len(inspectors) == 1:
        return list(inspectors[0].warnings)
    names = defaultdict(list)
    for each in inspectors:
        for warning in each.warnings:
            names[warning].append(quote(each.name))
    return [
        f"Inspector{'s' * (len(who) > 1)} {', '.join(who)}: {warning}"
        for warning, who in names.items()
    ]


def _model_warnings(models: Sequence[ModelComparison]) -> list[str]:
    return [
        f"Another model fits much better: {models[0].model} "
        f"(its deviance is lower by {each.deviance_above_best:.0f}). Compare its a90/95."
        for each in models
        if each.chosen and each.deviance_above_best > _CLEARLY_WORSE
    ]
