"""POD from signal strength: the "â versus a" analysis."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.findings import InputError, Problem
from ...schemas.pod_choices import SignalBound
from ...schemas.pod_options import SignalOptions
from ...schemas.wording import quote
from ..arrays import Floats
from .across_inspectors import Candidate, describe_inspector, rank_models, summarize
from .binary_fit import NoFitError
from .cautious_size import alternative
from .detectable_sizes import supported, with_points, with_sizes
from .diagnostics import diagnose, diagnostic_warnings
from .false_calls import Noise
from .readings import ByInspector, Inspected, Readings, by_inspector
from .results import Alternative, Inspector, PodResult, Regression, ThresholdChoice
from .secondary_parameter import by_flaw, with_secondary
from .signal_fit import SignalFit, censor, fit_signals
from .size_axis import evenly_spaced

_BOUND_METHODS: dict[SignalBound, str] = {
    "nasa": "(threshold - intercept + k sigma) / slope, with the 90/95 tolerance factor k "
    "of a sample of n - 2",
    "mil-hdbk-1823a": "the delta method on a90, with z = 1.645",
    "tolerance": "the size where the regression's lower 90/95 tolerance limit, by the noncentral "
    "t, reaches the threshold",
}
# A bound with less than this share of the margin that 95% needs has under 90% confidence.
_ENOUGH_MARGIN = 1.282 / 1.645
LOG_SIGNAL_REMEDY = "Censor it with a positive --left, or leave out --log-signal."


def signal_response(
    sizes: ArrayLike,
    signals: ByInspector,
    *,
    options: SignalOptions,
    flaws: Sequence[Hashable] | None = None,
    secondary: ArrayLike | None = None,
) -> PodResult:
    """Fit signal = intercept + slope × size + normal scatter for each inspector, by censored
    maximum likelihood. POD is the chance that the signal reaches the threshold.

    `signals` holds a number or NaN (not inspected) for each size, or maps each inspector's name to
    such a list. Size 0 is an unflawed site, whose signal is noise. Rows with the same name in
    `flaws` are repeats: k repeats weigh 1/k each, as in MIL-HDBK-1823A. `secondary` holds each
    flaw's value of a second parameter, such as its aspect ratio.
    """
    inspected = by_inspector(sizes, signals, flaws)
    for each in inspected:
        if options.log_signal and (lowest := censor(each.flaws.values, options).min()) <= 0:
            what = f"The signal {lowest:g} of inspector {quote(each.name)} has no logarithm."
            raise InputError(Problem(what, LOG_SIGNAL_REMEDY))
    thresholds = _thresholds_to_try(inspected, options)
    candidates = [
        _candidate(inspected, options, log_size, log_signal)
        for log_size, log_signal in product((False, True), repeat=2)
    ]
    result = summarize(
        "signal",
        inspected,
        [_analyse(each, options, thresholds) for each in inspected],
        options,
        model=_model_name(options),
        bound=(options.bound, _BOUND_METHODS[options.bound]),
        models=rank_models(candidates, inspected),
        alternatives=tolerance_bounds(inspected, options),
    )
    if secondary is None:
        return result
    return with_secondary(result, inspected, by_flaw(secondary, sizes, flaws), options)


def tolerance_bounds(inspected: Sequence[Inspected], options: SignalOptions) -> list[Alternative]:
    """The study's size by the tolerance bound, on its own size axis and on the other one."""
    found, heights = [], []
    for log_size in (options.log_size, not options.log_size):
        trial = options.model_copy(update={"log_size": log_size, "bound": "tolerance"})
        try:
            fits = [fit_signals(each.flaws, trial) for each in inspected]
        except NoFitError:
            break
        inspectors = [
            sizes_from_signals(describe_inspector(each, 0, None), fit, trial)
            for each, fit in zip(inspected, fits, strict=True)
        ]
        heights.append(sum(fit.log_likelihood for fit in fits))
        method, deviance = "the tolerance bound", None
        if log_size != options.log_size:
            method += f" of a line in {'log' if log_size else 'linear'} size"
            deviance = 2 * (heights[0] - heights[1])
        found.append(alternative(method, inspectors, options, deviance))
    return found


def sizes_from_signals(inspector: Inspector, fit: SignalFit, options: SignalOptions) -> Inspector:
    bounds: dict[str, float | None] = {
        name: fit.upper_size(options.threshold, 0.9, name) for name in _BOUND_METHODS
    }
    return with_sizes(inspector, fit.curve(options.threshold), bounds, options.bound)


def _analyse(inspected: Inspected, options: SignalOptions, thresholds: Floats) -> Inspector:
    flaws, noise = inspected.flaws, Noise(inspected.blanks, options.noise)
    hits = int((flaws.values >= options.threshold).sum())
    inspector = describe_inspector(inspected, hits, noise.false_calls(options.threshold))
    try:
        fit = fit_signals(flaws, options)
    except NoFitError as error:
        return replace(inspector, reason=str(error))
    inspector = sizes_from_signals(inspector, fit, options)
    regression = _regression(fit, flaws)
    warnings = [
        *inspector.warnings,
        *diagnostic_warnings(regression.diagnostics),
        *_censoring_warnings(flaws.values, options),
        *_bound_warnings(inspector, options),
    ]
    inspector = replace(
        inspector,
        regression=regression,
        warnings=tuple(warnings),
        thresholds=tuple(_choice(t, fit, flaws, noise, options) for t in thresholds.tolist()),
    )
    return with_points(inspector, lambda p: fit.upper_size(options.threshold, p, options.bound))


def _regression(fit: SignalFit, flaws: Readings) -> Regression:
    estimates, covariance = fit.in_own_units
    intercept, slope, sigma = estimates.tolist()
    sizes = evenly_spaced(flaws.sizes.min(), flaws.sizes.max(), 2, fit.size_axis.log)
    return Regression(
        intercept=intercept,
        slope=slope,
        sigma=sigma,
        covariance=tuple(tuple(row) for row in covariance.tolist()),
        tolerance_factor=fit.tolerance_factor(0.9),
        line=tuple((size, fit.median_signal(size)) for size in sizes.tolist()),
        diagnostics=diagnose(fit, flaws),
    )


def _thresholds_to_try(inspected: Sequence[Inspected], options: SignalOptions) -> Floats:
    """From the middle of the noise, or the weakest signals, to the strong signals."""
    signals = np.concatenate([censor(each.flaws.values, options) for each in inspected])
    noise = np.concatenate([each.blanks.values for each in inspected])
    low = float(np.median(noise) if noise.size else np.quantile(signals, 0.05))
    if options.log_signal and low <= 0:
        low = float(signals.min())
    ends = (low, float(np.quantile(signals, 0.75)), options.threshold)
    grid = evenly_spaced(min(ends), max(ends), 24, options.log_signal)
    return np.union1d(grid, [options.threshold])


def _choice(
    threshold: float, fit: SignalFit, flaws: Readings, noise: Noise, options: SignalOptions
) -> ThresholdChoice:
    tested = flaws.sizes.min(), flaws.sizes.max()
    exists = supported(fit.curve(threshold).size_at(0.9), tested)
    false_calls = noise.false_calls(threshold)
    return ThresholdChoice(
        threshold,
        fit.upper_size(threshold, 0.9, options.bound) if exists else None,
        None if false_calls is None else false_calls.probability,
    )


def _censoring_warnings(signals: Floats, options: SignalOptions) -> list[str]:
    warnings = []
    for flag, level, extreme in (
        ("--left", options.left, signals.min()),
        ("--right", options.right, signals.max()),
    ):
        if level is None and (ties := int((signals == extreme).sum())) >= 3:
            warnings.append(
                f"{ties} signals are exactly {extreme:g}, and none is beyond. If that is the "
                f"instrument's limit, give {flag} {extreme:g}."
            )
    if censor(np.array([options.threshold]), options)[0] != options.threshold:
        warnings.append(
            f"The threshold ({options.threshold:g}) is among the censored signals, which the "
            "instrument cannot tell apart. Check --threshold, --left and --right."
        )
    return warnings


def _bound_warnings(inspector: Inspector, options: SignalOptions) -> list[str]:
    """The guidebook's bound omits the doubt in the slope; the handbook's needs a large sample."""
    a90, chosen, sound = inspector.a90, inspector.a90_95, inspector.a90_95_by_bound["tolerance"]
    if a90 is None or chosen is None or (sound and chosen - a90 >= _ENOUGH_MARGIN * (sound - a90)):
        return []
    return [
        f"With these data the {options.bound} bound has clearly less than 95% confidence. "
        "--bound tolerance allows for all the doubt in the line."
    ]


def _candidate(
    inspected: Sequence[Inspected], chosen: SignalOptions, log_size: bool, log_signal: bool
) -> Candidate | None:
    trial = chosen.model_copy(update={"log_size": log_size, "log_signal": log_signal})
    lowest = min(censor(each.flaws.values, trial).min() for each in inspected)
    if log_signal and min(lowest, trial.threshold) <= 0:
        return None
    try:
        fits = [fit_signals(each.flaws, trial) for each in inspected]
    except NoFitError:
        return None
    is_chosen = (log_size, log_signal) == (chosen.log_size, chosen.log_signal)
    curves = [fit.curve(trial.threshold) for fit in fits]
    return Candidate(_model_name(trial), is_chosen, sum(f.log_likelihood for f in fits), curves)


def _model_name(options: SignalOptions) -> str:
    signal, size = ("log" if log else "linear" for log in (options.log_signal, options.log_size))
    return f"{signal} signal against {size} size"
