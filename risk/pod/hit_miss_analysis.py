"""POD from hits and misses."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product

from numpy.typing import ArrayLike
from scipy import special

from ...schemas.findings import InputError, Problem
from ...schemas.pod_choices import HitMissBound
from ...schemas.pod_options import HitMissOptions
from .across_inspectors import Candidate, describe_inspector, rank_models, summarize
from .asymptotes import AsymptoteFit, fit_asymptotes
from .binary_bounds import CHI_SQUARE, LineFit
from .binary_fit import NoFitError
from .cautious_size import alternative
from .detectable_sizes import with_points, with_sizes
from .false_calls import counted_false_calls
from .hit_miss_fit import curve_of, fit_calls, is_separated, unpenalized_height, upper_size
from .links import LINKS
from .readings import ByInspector, Inspected, Readings, by_inspector, require_calls
from .results import Alternative, Inspector, PodResult
from .secondary_parameter import by_flaw, with_secondary
from .size_axis import Axis

_BOUND_METHODS: dict[HitMissBound, str] = {
    "nasa": "the size where the linear predictor, less 1.645 standard errors, reaches 90%",
    "mil-hdbk-1823a": "profile likelihood with chi-square 3.841, nominally a one-sided 97.5%",
    "profile": "profile likelihood with chi-square 2.706, nominally a one-sided 95%",
}


def hit_miss(
    sizes: ArrayLike,
    calls: ByInspector,
    *,
    flaws: Sequence[Hashable] | None = None,
    options: HitMissOptions | None = None,
    secondary: ArrayLike | None = None,
) -> PodResult:
    """Fit link(POD) = intercept + slope × size to each inspector's calls (NASA/TM-20220013822).

    `calls` holds 1 (hit), 0 (miss) or NaN (not inspected) for each size, or maps each inspector's
    name to such a list. Size 0 is an unflawed site. Rows with the same name in `flaws` are repeats:
    k repeats weigh 1/k each, as in MIL-HDBK-1823A. `secondary` holds each flaw's value of a second
    parameter, such as its aspect ratio.
    """
    options = options or HitMissOptions()
    inspected = by_inspector(sizes, calls, flaws)
    require_calls(inspected)
    candidates = [
        _candidate(inspected, HitMissOptions(link=link, log_size=log, firth=options.firth), options)
        for link, log in product(LINKS, (False, True))
        if not (options.floor or options.ceiling)
    ]
    result = summarize(
        "hitmiss",
        inspected,
        [_analyse(each, options, len(inspected)) for each in inspected],
        options,
        model=_model_name(options),
        bound=(options.chosen_bound, _BOUND_METHODS[options.chosen_bound]),
        models=rank_models(candidates, inspected),
        alternatives=other_axis(inspected, options),
    )
    if secondary is None:
        return result
    if options.firth or options.floor or options.ceiling:
        what = "A secondary parameter cannot be fitted with Firth's method, a floor or a ceiling."
        raise InputError(Problem(what, "Run the two analyses separately."))
    return with_secondary(result, inspected, by_flaw(secondary, sizes, flaws), options)


def other_axis(inspected: Sequence[Inspected], options: HitMissOptions) -> list[Alternative]:
    """The same analysis against log size, or against linear size if the study uses log size."""
    other = options.model_copy(update={"log_size": not options.log_size})
    try:
        chosen = sum(unpenalized_height(fit_calls(each.flaws, options)[1]) for each in inspected)
        fits = [fit_calls(each.flaws, other) for each in inspected]
    except NoFitError:
        return []
    bound = options.chosen_bound
    inspectors = [
        with_sizes(
            describe_inspector(each, 0, None),
            curve_of(axis, fit, other),
            {bound: upper_size(axis, fit, 0.9, bound)},
            bound,
        )
        for each, (axis, fit) in zip(inspected, fits, strict=True)
    ]
    deviance = 2 * (chosen - sum(unpenalized_height(fit) for _, fit in fits))
    method = f"a curve in {'log' if other.log_size else 'linear'} size"
    return [alternative(method, inspectors, options, deviance)]


def sizes_from_calls(
    inspector: Inspector, axis: Axis, fit: LineFit | AsymptoteFit, options: HitMissOptions
) -> Inspector:
    names = _BOUND_METHODS if isinstance(fit, LineFit) else CHI_SQUARE
    bounds: dict[str, float | None] = {name: upper_size(axis, fit, 0.9, name) for name in names}
    return with_sizes(inspector, curve_of(axis, fit, options), bounds, options.chosen_bound)


def _analyse(inspected: Inspected, options: HitMissOptions, inspectors: int) -> Inspector:
    flaws = inspected.flaws
    false_calls = counted_false_calls(inspected.blanks)
    inspector = describe_inspector(inspected, int(flaws.values.sum()), false_calls)
    try:
        axis, fit = fit_calls(flaws, options)
    except NoFitError as error:
        return replace(inspector, reason=str(error))
    inspector = sizes_from_calls(inspector, axis, fit, options)
    warnings = _large_misses(flaws, fit, options, 0.05 / inspectors)
    if is_separated(flaws):
        warnings.append(
            "Hits and misses do not overlap, so the slope comes from Firth's penalty and not from "
            "the data. Test more flaws near the change from misses to hits."
        )
    inspector = replace(inspector, warnings=(*inspector.warnings, *warnings))
    return with_points(inspector, lambda pod: upper_size(axis, fit, pod, options.chosen_bound))


def _large_misses(
    flaws: Readings, fit: LineFit | AsymptoteFit, options: HitMissOptions, level: float
) -> list[str]:
    """Signs that POD does not tend to 100%, as a curve without a ceiling assumes."""
    if options.ceiling or is_separated(flaws):
        return []
    warnings = []
    if (largest := flaws.sizes.max()) in flaws.sizes[flaws.values == 0]:
        warnings.append(
            f"The largest flaw ({largest:g}) was missed. Find out why, and try --ceiling."
        )
    base = replace(fit.model, firth=False) if isinstance(fit, LineFit) else fit.model.base
    peak = base.at(base.fit()) if isinstance(fit, LineFit) else fit.peak
    levelled = fit_asymptotes(base, floor=options.floor, ceiling=True)
    # A ceiling of 1 is on the boundary, so the likelihood ratio test is one-sided.
    if 2 * (levelled.peak - peak) > special.ndtri(level) ** 2:
        warnings.append(
            f"Large flaws are missed more often than this curve allows: a POD that levels off at "
            f"{levelled.ceiling:.1%} fits better. Use --ceiling before relying on a90/95."
        )
    return warnings


def _candidate(
    inspected: Sequence[Inspected], trial: HitMissOptions, chosen: HitMissOptions
) -> Candidate | None:
    try:
        fits = [fit_calls(each.flaws, trial) for each in inspected]
    except NoFitError:
        return None
    heights = [unpenalized_height(fit) for _, fit in fits]
    is_chosen = (trial.link, trial.log_size) == (chosen.link, chosen.log_size)
    curves = [curve_of(axis, fit, trial) for axis, fit in fits]
    return Candidate(_model_name(trial), is_chosen, sum(heights), curves)


def _model_name(options: HitMissOptions) -> str:
    extras = {"Firth's method": options.firth, "floor": options.floor, "ceiling": options.ceiling}
    scale = "log size" if options.log_size else "linear size"
    return ", ".join([f"{options.link} link", scale, *(name for name in extras if extras[name])])
