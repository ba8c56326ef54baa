"""Whether POD depends on a second flaw parameter, such as aspect ratio (NASA/TM-20220013822).

The guidebook's section 3.3 asks that the parameter vary independently of size, and its section
5.1 lets the flaw size be reported for a given value of it. The parameter enters each inspector's
model as one more linear term.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...schemas.findings import InputError, Problem
from ...schemas.pod_options import HitMissOptions, SignalOptions
from ..arrays import Floats
from .binary_bounds import wald_position
from .binary_fit import NoFitError
from .censored_regression import fit_censored
from .detectable_sizes import supported
from .hit_miss_fit import fit_calls, unpenalized_height
from .links import LINKS, LinkFunctions
from .readings import Inspected, Readings, numbers, site_numbers
from .results import DesignCheck, PodResult, SecondaryLevel, SecondaryParameter
from .signal_fit import fit_signals
from .size_axis import Axis, transformed
from .standard_size import detectable_size

_HIGHEST_CORRELATION, _INSEPARABLE = 0.5, 0.999
_SEPARATED = (
    "With this parameter in the model, hits and misses are separated, so its effect has no "
    "estimate. Test more flaws near the change from misses to hits."
)


@dataclass(frozen=True)
class _Fit:
    """One inspector's drop in deviance, and a90/95 at a position on the parameter's axis."""

    gain: float
    size_at: Callable[[float], float | None]


def with_secondary(
    result: PodResult,
    inspected: Sequence[Inspected],
    by_site: Floats,
    options: HitMissOptions | SignalOptions,
) -> PodResult:
    """Add the parameter's analysis, its design check and any warning."""
    widest = max((each.flaws for each in inspected), key=lambda flaws: flaws.site_count)
    first = np.unique(widest.sites, return_index=True)[1]
    x, w = transformed(widest.sizes[first], options.log_size), by_site[widest.sites[first]]
    correlation = float(np.corrcoef(x, w)[0, 1]) if np.ptp(x) and np.ptp(w) else None
    found = SecondaryParameter(getattr(options, "secondary", None) or "parameter", correlation)
    try:
        if correlation is None or abs(correlation) > _INSEPARABLE:
            raise NoFitError(
                "It does not vary apart from size, so its effect cannot be estimated. Test flaws "
                "of each size at several of its values."
            )
        found = _analysed(found, inspected, by_site, w, options)
    except NoFitError as error:
        found = replace(found, reason=str(error))
    return replace(
        result,
        secondary=found,
        design_checks=(*result.design_checks, _independence(found)),
        warnings=(*result.warnings, *_warnings(found)),
    )


def by_flaw(values: ArrayLike, sizes: ArrayLike, flaws: Sequence[Hashable] | None) -> Floats:
    """The parameter's values, checked. A site's number is its first row, so they index by site."""
    given, size = numbers(values, "values of the secondary parameter"), numbers(sizes, "sizes")
    if len(given) != len(size) or not np.isfinite(given[size > 0]).all():
        what = "The secondary parameter lacks a finite value for each flaw."
        raise InputError(Problem(what, "Give one value for each size, and NaN at unflawed sites."))
    first = given[site_numbers(flaws, size)]
    for row in np.flatnonzero((first != given) & (size > 0))[:1]:
        what = (
            f"A flaw of size {size[row]:g} has two values of the secondary parameter, "
            f"{first[row]:g} and {given[row]:g}."
        )
        raise InputError(Problem(what, "Give each flaw its own name and one value."))
    return given


def _analysed(
    found: SecondaryParameter,
    inspected: Sequence[Inspected],
    by_site: Floats,
    tested: Floats,
    options: HitMissOptions | SignalOptions,
) -> SecondaryParameter:
    axis = Axis.spanning(tested, log=False)
    fits = []
    for each in inspected:
        positions = axis.position(by_site[each.flaws.sites])
        if np.ptp(positions) == 0:
            raise NoFitError("An inspector saw only one of its values, so it has no estimate.")
        if isinstance(options, SignalOptions):
            fits.append(_fit_signals(each.flaws, positions, options))
        else:
            fits.append(_fit_calls(each.flaws, positions, options))
    levels = []
    for value in np.unique(np.quantile(tested, [0, 0.5, 1], method="lower")).tolist():
        sizes = tuple(fit.size_at(float(axis.position(value))) for fit in fits)
        levels.append(SecondaryLevel(value, detectable_size(sizes, options), sizes))
    gain = max(sum(fit.gain for fit in fits), 0.0)
    return replace(found, p_value=float(special.chdtrc(len(fits), gain)), levels=tuple(levels))


def _fit_signals(flaws: Readings, positions: Floats, options: SignalOptions) -> _Fit:
    plain = fit_signals(flaws, options)

    def centred_on(position: float) -> Floats:
        return np.column_stack([plain.data.design, positions - position])

    def size_at(position: float) -> float | None:
        # With the parameter centred on this value, its term drops out of the line.
        full = fit_censored(replace(plain.data, design=centred_on(position)))
        kept = np.ix_([0, 1, 3], [0, 1, 3])
        line = replace(full, coefficients=full.coefficients[:2], covariance=full.covariance[kept])
        size = replace(plain, fit=line, terms=3).upper_size(options.threshold, 0.9, "tolerance")
        return _if_supported(size, flaws)

    full = fit_censored(replace(plain.data, design=centred_on(0)))
    return _Fit(2 * (full.log_likelihood - plain.fit.log_likelihood), size_at)


def _fit_calls(flaws: Readings, positions: Floats, options: HitMissOptions) -> _Fit:
    axis, plain = fit_calls(flaws, options)
    link = LINKS[options.link]
    design = np.column_stack([np.ones(len(positions)), axis.position(flaws.sizes), positions])
    terms, covariance, height = _score(design, flaws, link, np.append(plain.line, 0))

    def size_at(position: float) -> float | None:
        change = np.array([[1, 0, position], [0, 1, 0]])
        found = wald_position(change @ terms, change @ covariance @ change.T, link.quantile(0.9))
        return None if found is None or terms[1] <= 0 else _if_supported(axis.value(found), flaws)

    return _Fit(2 * (height - unpenalized_height(plain)), size_at)


def _score(
    design: Floats, flaws: Readings, link: LinkFunctions, terms: Floats
) -> tuple[Floats, Floats, float]:
    """Fisher's scoring: the coefficients, their covariance and the log-likelihood."""
    hits, misses = flaws.weights * flaws.values, flaws.weights * (1 - flaws.values)

    def heights(candidates: Floats) -> Floats:
        predictor = candidates @ design.T
        return np.asarray(link.log_hit(predictor) @ hits + link.log_miss(predictor) @ misses)

    for _ in range(100):
        predictor = design @ terms
        density = link.log_density(predictor)
        up, down = (np.exp(density - side(predictor)) for side in (link.log_hit, link.log_miss))
        information = design.T * (flaws.weights * up * down) @ design
        score = design.T @ (hits * up - misses * down)
        step = np.linalg.lstsq(information, score)[0]
        if abs(terms).max() > 200 or np.linalg.cond(information) > 1e8:
            break
        if abs(step).max() < 1e-6:
            return terms, np.asarray(np.linalg.inv(information), float), float(heights(terms))
        candidates = terms + np.outer(0.5 ** np.arange(20), step)
        terms = candidates[heights(candidates).argmax()]
    raise NoFitError(_SEPARATED)


def _if_supported(size: float | None, flaws: Readings) -> float | None:
    return size if supported(size, (flaws.sizes.min(), flaws.sizes.max())) else None


def _independence(found: SecondaryParameter) -> DesignCheck:
    r = found.correlation
    met = r is not None and abs(r) <= _HIGHEST_CORRELATION
    seen = "it does not vary" if r is None else f"its correlation with size is {r:.2f}"
    guidance = "varies independently of size (taken as a correlation within 0.5 of zero)"
    return DesignCheck("secondary parameter", (), "met" if met else "not_met", r, seen, guidance)


def _warnings(found: SecondaryParameter) -> list[str]:
    if found.p_value is None:
        return [f"The effect of {found.name} on POD is unknown. {found.reason}"]
    if found.p_value > 0.05:
        return []
    return [
        f"POD depends on {found.name} as well as on size. The size that is given holds only for a "
        f"mix of flaws like the tested one. Use the size for the {found.name} of your own flaws."
    ]
