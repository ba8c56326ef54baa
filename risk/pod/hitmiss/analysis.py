"""Estimates POD from hit/miss data, by supplying `curve_study` with a binary regression model."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ....schemas.findings import Finding, InputError
from ....schemas.pod.options import HitMissOptions, with_fixes
from .. import readings
from ..curve import LINKS, scale_name
from ..curve_study.analysis import analyse
from ..curve_study.false_calls import counted_false_calls
from ..curve_study.model import Model, NoFitError
from ..curve_study.results import FalseCalls, Inspector, PodResult
from .asymptotes import AsymptoteFit, fit_asymptotes
from .binary_regression import CHI_SQUARE, BinaryModel, LineFit

HitMissFit = LineFit | AsymptoteFit

_BOUND_METHODS = {
    "nasa": "the size where the linear predictor, less 1.645 standard errors, reaches 90%",
    "mil-hdbk-1823a": "profile likelihood with chi-square 3.841, nominally a one-sided 97.5%",
    "profile": "profile likelihood with chi-square 2.706, nominally a one-sided 95%",
}


def hit_miss(
    sizes: ArrayLike,
    calls: readings.ByInspector,
    *,
    flaws: Sequence[Hashable] | None = None,
    options: HitMissOptions | None = None,
    secondary: ArrayLike | None = None,
) -> PodResult:
    """Fit a POD curve to each inspector's hits and misses.

    Parameters
    ----------
    sizes : array_like
        The size of each row's flaw, or 0 for an unflawed site.
    calls : array_like, or mapping of inspectors' names to array_like
        For each row, 1 for a hit, 0 for a miss, or NaN if it was not inspected.
    flaws : sequence, optional
        A name for each row's site. Its k repeats have a weight of 1/k each, as in MIL-HDBK-1823A.
    options : HitMissOptions, optional
        The default is a logit curve in linear size, with the guidebook's bound.
    secondary : array_like, optional
        Each row's value of a second flaw parameter, such as aspect ratio.

    Returns
    -------
    PodResult
        A size that the data do not support is None, and `reason` says why.

    Raises
    ------
    InputError
        If the arrays differ in length or hold invalid values.

    Notes
    -----
    link(POD) = b0 + b1 × size is fitted by maximum likelihood. By default a90/95 is the size at
    which b0 + b1 × size, less 1.645 standard errors, is link(0.9). With several inspectors, the
    Standard NDE flaw size is the mean of their a90/95 plus k1 standard deviations [1]_.

    References
    ----------
    .. [1] NASA/TM-20220013822, section 5.

    Examples
    --------
    With only two sizes, the curve passes through the share found at each.

    >>> from ndescope.risk.pod import hit_miss
    >>> sizes, calls = [1] * 20 + [3] * 20, [1, 0] * 10 + [1] * 18 + [0] * 2
    >>> (inspector,) = hit_miss(sizes, calls).inspectors
    >>> round(inspector.a50, 3), round(inspector.a90, 3)
    (1.0, 3.0)
    """
    options = options or HitMissOptions()
    model = HitMissModel(options, readings.calls_by_inspector(sizes, calls, flaws))
    if secondary is not None and (options.firth or options.has_asymptote):
        raise InputError.of("pod_input.secondary_with_special_fit")
    return analyse(model, readings.secondary_by_site(secondary, sizes, flaws))


class HitMissModel(Model[HitMissOptions, HitMissFit]):
    """Binary regression of the calls on size."""

    analysis = "hitmiss"
    bound_methods = _BOUND_METHODS

    @property
    def name(self) -> str:
        options = self.options
        more = {"Firth's method": options.firth, "floor": options.floor, "ceiling": options.ceiling}
        used = [name for name, is_used in more.items() if is_used]
        return ", ".join([f"{options.link} link", f"{scale_name(options.log_size)} size", *used])

    @property
    def bounds(self) -> list[str]:
        return list(CHI_SQUARE if self.options.has_asymptote else self.bound_methods)

    def fit(self, flaws: readings.Readings) -> HitMissFit:
        options = self.options
        _require_a_transition(flaws, options)
        model = BinaryModel.of(flaws, options)
        line = model.fit()
        if line[1] <= 1e-7:
            raise NoFitError("pod.falls")
        if not options.has_asymptote:
            return LineFit(model, line)
        levelled = fit_asymptotes(model, floor=options.floor, ceiling=options.ceiling)
        if levelled.is_a_step:
            raise NoFitError("pod.vertical_step")
        return levelled

    def false_calls(self, blanks: readings.Readings) -> FalseCalls | None:
        return counted_false_calls(blanks)

    def diagnose(
        self, inspector: Inspector, fit: HitMissFit, data: readings.InspectorReadings
    ) -> tuple[Inspector, list[Finding]]:
        if _is_separated(data.flaws):
            return inspector, [Finding.warning("pod.slope_from_penalty")]
        signs = () if self.options.ceiling else self._signs_of_a_ceiling(fit, data.flaws)
        # Firth's method and the nasa bound have no ceiling, so then one edit does not settle it.
        can_fix = not self.options.firth and self.options.bound != "nasa"
        return inspector, [with_fixes(each, ceiling=True) if can_fix else each for each in signs]

    def competitors(self) -> list[Self]:
        choices = () if self.options.has_asymptote else product(LINKS, (False, True))
        return [self.changed(link=link, log_size=log) for link, log in choices]

    def alternatives(self) -> dict[str, Self]:
        log = not self.options.log_size
        return {f"a curve in {scale_name(log)} size": self.changed(log_size=log)}

    def _signs_of_a_ceiling(self, fit: HitMissFit, flaws: readings.Readings) -> Iterator[Finding]:
        if (largest := flaws.sizes.max()) in flaws.sizes[flaws.values == 0]:
            yield Finding.warning("pod.largest_missed", size=largest)
        base = replace(BinaryModel.of(flaws, self.options), firth=False)
        peak = base.at(base.fit()) if self.options.firth else fit.log_likelihood
        levelled = fit_asymptotes(base, floor=self.options.floor, ceiling=True)
        # A ceiling of 1 is on the boundary, so the likelihood ratio test is one-sided.
        if 2 * (levelled.log_likelihood - peak) > special.ndtri(0.05 / len(self.data)) ** 2:
            yield Finding.warning("pod.ceiling_fits_better", ceiling=round(levelled.ceiling, 3))


def _require_a_transition(flaws: readings.Readings, options: HitMissOptions) -> None:
    hit, missed = flaws.sizes[flaws.values == 1], flaws.sizes[flaws.values == 0]
    if not missed.size:
        raise NoFitError("pod.all_hits")
    if not hit.size:
        raise NoFitError("pod.all_misses")
    if np.ptp(flaws.sizes) == 0:
        raise NoFitError("pod.one_size")
    if hit.max() <= missed.min():
        raise NoFitError("pod.falls")
    if _is_separated(flaws) and not options.firth:
        levelled = options.has_asymptote
        fix = {} if levelled else {"firth": True}
        raise NoFitError("pod.separated", fix, miss=missed.max(), hit=hit.min(), levelled=levelled)


def _is_separated(flaws: readings.Readings) -> bool:
    return bool(flaws.sizes[flaws.values == 0].max() <= flaws.sizes[flaws.values == 1].min())
