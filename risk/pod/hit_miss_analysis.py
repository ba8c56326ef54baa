"""POD from hits and misses."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...schemas.pod_choices import HitMissBound
from ...schemas.pod_options import HitMissOptions
from .across_inspectors import Candidate, describe_inspector, rank_models, summarize
from .asymptotes import AsymptoteFit, fit_asymptotes
from .binary_bounds import CHI_SQUARE, LineFit
from .binary_fit import BinaryModel, NoFitError, Trials
from .curve import Curve
from .detectable_sizes import FALLS, with_points, with_sizes
from .false_calls import counted_false_calls
from .links import LINKS
from .readings import ByInspector, Inspected, Readings, by_inspector, require_calls
from .results import Inspector, PodResult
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
) -> PodResult:
    """Fit link(POD) = intercept + slope × size to each inspector's calls (NASA/TM-20220013822).

    `calls` holds 1 (hit), 0 (miss) or NaN (not inspected) for each size, or maps each inspector's
    name to such a list. Size 0 is an unflawed site. Rows with the same name in `flaws` are repeats:
    k repeats weigh 1/k each, as in MIL-HDBK-1823A.
    """
    options = options or HitMissOptions()
    inspected = by_inspector(sizes, calls, flaws)
    require_calls(inspected)
    candidates = [
        _candidate(inspected, HitMissOptions(link=link, log_size=log, firth=options.firth), options)
        for link, log in product(LINKS, (False, True))
        if not (options.floor or options.ceiling)
    ]
    return summarize(
        "hitmiss",
        inspected,
        [_analyse(each, options, len(inspected)) for each in inspected],
        options,
        model=_model_name(options),
        bound=(options.chosen_bound, _BOUND_METHODS[options.chosen_bound]),
        models=rank_models(candidates, inspected),
    )


def fit_calls(flaws: Readings, options: HitMissOptions) -> tuple[Axis, LineFit | AsymptoteFit]:
    """Raises `NoFitError` unless the calls determine a rising curve."""
    _require_a_transition(flaws, options)
    axis = Axis.spanning(flaws.sizes, options.log_size)
    trials = Trials.tally(axis.position(flaws.sizes), flaws.values, flaws.weights)
    model = BinaryModel(trials, LINKS[options.link], options.firth)
    fit = LineFit(model, model.fit())
    if fit.line[1] <= 1e-7:
        raise NoFitError(FALLS)
    if not (options.floor or options.ceiling):
        return axis, fit
    levelled = fit_asymptotes(model, floor=options.floor, ceiling=options.ceiling)
    if levelled.is_a_step:
        raise NoFitError(
            "With a floor or ceiling the best curve is a vertical step, so its slope is unknown. "
            "Test more flaws near the step, or use ndescope pod demonstrate."
        )
    return axis, levelled


def sizes_from_calls(
    inspector: Inspector, axis: Axis, fit: LineFit | AsymptoteFit, options: HitMissOptions
) -> Inspector:
    names = _BOUND_METHODS if isinstance(fit, LineFit) else CHI_SQUARE
    bounds: dict[str, float | None] = {name: upper_size(axis, fit, 0.9, name) for name in names}
    return with_sizes(inspector, curve_of(axis, fit, options), bounds, options.chosen_bound)


def curve_of(axis: Axis, fit: LineFit | AsymptoteFit, options: HitMissOptions) -> Curve:
    curve = Curve._from_positions(options.link, axis, fit.line, fit.covariance)
    if isinstance(fit, LineFit):
        return curve
    lower = fit.lowest_ceiling("profile") if options.ceiling else None
    return replace(curve, floor=fit.floor, ceiling=fit.ceiling, ceiling_lower=lower)


def upper_size(
    axis: Axis, fit: LineFit | AsymptoteFit, pod: float, bound: HitMissBound
) -> float | None:
    position = fit.upper_position(pod, bound)
    return None if position is None else axis.value(position)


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
    if _is_separated(flaws):
        warnings.append(
            "Hits and misses do not overlap, so the slope comes from Firth's penalty and not from "
            "the data. Test more flaws near the change from misses to hits."
        )
    inspector = replace(inspector, warnings=(*inspector.warnings, *warnings))
    return with_points(inspector, lambda pod: upper_size(axis, fit, pod, options.chosen_bound))


def _require_a_transition(flaws: Readings, options: HitMissOptions) -> None:
    hit, missed = flaws.sizes[flaws.values == 1], flaws.sizes[flaws.values == 0]
    if not missed.size:
        raise NoFitError(
            "All calls are hits, so no curve can be fitted. Test smaller flaws, or show a size by "
            "counting with ndescope pod demonstrate."
        )
    if not hit.size:
        raise NoFitError("All calls are misses, so no curve can be fitted. Test larger flaws.")
    if np.ptp(flaws.sizes) == 0:
        raise NoFitError(
            "All flaws have one size, so no curve can be fitted. Use ndescope pod demonstrate."
        )
    if hit.max() <= missed.min():
        raise NoFitError(FALLS)
    if _is_separated(flaws) and not options.firth:
        without = " (without a floor or ceiling)" if options.floor or options.ceiling else ""
        raise NoFitError(
            f"Hits and misses are separated: no miss is above {missed.max():g} and no hit is below "
            f"{hit.min():g}, so the slope has no estimate. Test more flaws near those sizes, "
            f"or use --firth{without}."
        )


def _is_separated(flaws: Readings) -> bool:
    return bool(flaws.sizes[flaws.values == 0].max() <= flaws.sizes[flaws.values == 1].min())


def _large_misses(
    flaws: Readings, fit: LineFit | AsymptoteFit, options: HitMissOptions, level: float
) -> list[str]:
    """Signs that POD does not tend to 100%, as a curve without a ceiling assumes."""
    if options.ceiling or _is_separated(flaws):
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
    # Firth's penalty depends on the link and the scale, so models are compared without it.
    heights = [
        replace(fit.model, firth=False).at(fit.line) for _, fit in fits if isinstance(fit, LineFit)
    ]
    is_chosen = (trial.link, trial.log_size) == (chosen.link, chosen.log_size)
    curves = [curve_of(axis, fit, trial) for axis, fit in fits]
    return Candidate(_model_name(trial), is_chosen, sum(heights), curves)


def _model_name(options: HitMissOptions) -> str:
    extras = {"Firth's method": options.firth, "floor": options.floor, "ceiling": options.ceiling}
    scale = "log size" if options.log_size else "linear size"
    return ", ".join([f"{options.link} link", scale, *(name for name in extras if extras[name])])
