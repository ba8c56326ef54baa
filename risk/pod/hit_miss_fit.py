"""One inspector's curve through hits and misses."""

from dataclasses import replace

import numpy as np

from ...schemas.pod_choices import HitMissBound
from ...schemas.pod_options import HitMissOptions
from .asymptotes import AsymptoteFit, fit_asymptotes
from .binary_bounds import LineFit
from .binary_fit import BinaryModel, NoFitError, Trials
from .curve import Curve
from .detectable_sizes import FALLS
from .links import LINKS
from .readings import Readings
from .size_axis import Axis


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


def unpenalized_height(fit: LineFit | AsymptoteFit) -> float:
    """The log-likelihood by which models are compared. Firth's penalty depends on the model."""
    return replace(fit.model, firth=False).at(fit.line) if isinstance(fit, LineFit) else fit.peak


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
    if is_separated(flaws) and not options.firth:
        without = " (without a floor or ceiling)" if options.floor or options.ceiling else ""
        raise NoFitError(
            f"Hits and misses are separated: no miss is above {missed.max():g} and no hit is below "
            f"{hit.min():g}, so the slope has no estimate. Test more flaws near those sizes, "
            f"or use --firth{without}."
        )


def is_separated(flaws: Readings) -> bool:
    return bool(flaws.sizes[flaws.values == 0].max() <= flaws.sizes[flaws.values == 1].min())
