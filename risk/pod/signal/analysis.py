"""Estimates POD from signal strength ("â versus a"), by supplying `curve_study` with a model."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ....schemas.findings import Finding, InputError
from ....schemas.pod.options import SignalOptions, with_fixes
from ...arrays import Floats
from ..curve import Axis, evenly_spaced, scale_name, transformed
from ..curve_study.analysis import analyse
from ..curve_study.false_calls import Noise
from ..curve_study.model import Model, NoFitError, supported_a90_95
from ..curve_study.results import FalseCalls, Inspector, PodResult, ThresholdChoice
from ..readings import ByInspector, InspectorReadings, Readings, by_inspector, secondary_by_site
from .regression import CensoredData, SignalFit, diagnostic_warnings, fit_censored

_BOUND_METHODS = {
    "nasa": "(threshold - intercept + k sigma) / slope, with the 90/95 tolerance factor k "
    "of a sample of n - 2",
    "mil-hdbk-1823a": "the delta method on a90, with z = 1.645",
    "tolerance": "the size where the regression's lower 90/95 tolerance limit, by the noncentral "
    "t, reaches the threshold",
}
_MIN_MEASURED = 4
# A bound with less than this share of the margin that 95% needs has under 90% confidence.
_ENOUGH_MARGIN = 1.282 / 1.645


def signal_response(
    sizes: ArrayLike,
    signals: ByInspector,
    *,
    options: SignalOptions,
    flaws: Sequence[Hashable] | None = None,
    secondary: ArrayLike | None = None,
) -> PodResult:
    """Fit a line of signal against size for each inspector, and derive POD from it.

    Parameters
    ----------
    sizes, flaws, secondary
        As in `hit_miss`. The signal of an unflawed site is noise.
    signals : array_like, or mapping of inspectors' names to array_like
        Each row's signal, or NaN if it was not inspected.
    options : SignalOptions
        The decision threshold, any censoring levels, the axes and the bound.

    Returns
    -------
    PodResult
        Each inspector also has a `regression`, and a90/95 at other `thresholds`.

    Raises
    ------
    InputError
        If the arrays differ in length or hold invalid values, or a signal has no logarithm.

    Notes
    -----
    signal = b0 + b1 × size + N(0, σ²) is fitted by censored maximum likelihood, so that
    POD = Φ((b0 + b1 × size − threshold) / σ). By default a90/95 is (threshold − b0 + k σ) / b1,
    where k is a 90/95 tolerance factor [1]_. Only ``bound="tolerance"`` also allows for all the
    uncertainty in the line.

    References
    ----------
    .. [1] NASA/TM-20220013822, section 5.

    Examples
    --------
    These signals are 10 × size ± 5, so a90 is (25 + 1.2816 × 5) / 10.

    >>> from ndescope.risk.pod import SignalOptions, signal_response
    >>> sizes, signals = [1, 1, 2, 2, 3, 3, 4, 4], [5, 15, 15, 25, 25, 35, 35, 45]
    >>> result = signal_response(sizes, signals, options=SignalOptions(threshold=25))
    >>> round(result.inspectors[0].a90, 3)
    3.141
    """
    model = SignalModel(options, by_inspector(sizes, signals, flaws))
    for each in model.data:
        if options.log_signal and (lowest := model.censored(each.flaws.values).min()) <= 0:
            error = Finding.error("pod_input.no_logarithm", value=lowest, inspector=each.name)
            raise InputError(with_fixes(error, left=None, log_signal=False))
    return analyse(model, secondary_by_site(secondary, sizes, flaws))


class SignalModel(Model[SignalOptions, SignalFit]):
    """Censored normal regression of the signals on size."""

    analysis = "signal"
    bound_methods = _BOUND_METHODS

    @property
    def name(self) -> str:
        signal, size = scale_name(self.options.log_signal), scale_name(self.options.log_size)
        return f"{signal} signal against {size} size"

    def censored(self, signals: Floats | float) -> Floats:
        """The signals, clipped to the censoring levels."""
        return np.asarray(np.clip(signals, self.options.left, self.options.right))

    def fit(self, flaws: Readings) -> SignalFit:
        options, signals = self.options, self.censored(flaws.values)
        side = np.asarray(signals == options.right, np.float64) - (signals == options.left)
        measured = flaws.where(side == 0)
        if (count := measured.site_count) < _MIN_MEASURED or np.ptp(measured.sizes) == 0:
            raise NoFitError("pod.too_few_signals", flaws=count, fewest=_MIN_MEASURED)
        if np.ptp(transformed(signals, options.log_signal)) == 0:
            raise NoFitError("pod.one_signal")
        x = Axis.spanning(flaws.sizes, options.log_size)
        y = Axis.spanning(signals, options.log_signal)
        design = np.vander(x.position(flaws.sizes), 2, increasing=True)
        data = CensoredData(design, y.position(signals), side, flaws.weights)
        fit = fit_censored(data)
        if fit.coefficients[1] <= 1e-9:
            raise NoFitError("pod.signal_falls")
        return SignalFit(x, y, data, fit, options.threshold, flaws.site_count)

    def false_calls(self, blanks: Readings) -> FalseCalls | None:
        return Noise(blanks, self.options.noise).false_calls(self.options.threshold)

    def diagnose(
        self, inspector: Inspector, fit: SignalFit, data: InspectorReadings
    ) -> tuple[Inspector, list[Finding]]:
        choices, regression = [], fit.in_own_units(data.flaws)
        for level in self._thresholds_to_try:
            size = supported_a90_95(replace(fit, threshold=level), data.flaws, self.options.bound)
            noise = Noise(data.blanks, self.options.noise).false_calls(level)
            choices.append(ThresholdChoice(level, size, noise.probability if noise else None))
        warnings = [*diagnostic_warnings(regression.diagnostics)]
        warnings += self._warnings(inspector, data.flaws.values)
        return replace(inspector, regression=regression, thresholds=tuple(choices)), warnings

    def competitors(self) -> list[Self]:
        has_log = min(self._all_signals.min(), self.options.threshold) > 0
        choices = product((False, True), (False, True) if has_log else (False,))
        return [self.changed(log_size=size, log_signal=signal) for size, signal in choices]

    def alternatives(self) -> dict[str, Self]:
        own, log = self.changed(bound="tolerance"), not self.options.log_size
        other = f"the tolerance bound of a line in {scale_name(log)} size"
        return {"the tolerance bound": own, other: own.changed(log_size=log)}

    @property
    def _all_signals(self) -> Floats:
        return self.censored(np.concatenate([each.flaws.values for each in self.data]))

    @cached_property
    def _thresholds_to_try(self) -> list[float]:
        """Candidate thresholds, from the median noise (or weakest signals) to strong signals."""
        options, signals = self.options, self._all_signals
        noise = np.concatenate([each.blanks.values for each in self.data])
        low = float(np.median(noise) if noise.size else np.quantile(signals, 0.05))
        if options.log_signal and low <= 0:
            low = float(signals.min())
        ends = (low, float(np.quantile(signals, 0.75)), options.threshold)
        grid = evenly_spaced(min(ends), max(ends), 24, options.log_signal)
        return sorted({*grid.tolist(), options.threshold})

    def _warnings(self, inspector: Inspector, signals: Floats) -> Iterator[Finding]:
        options = self.options
        for key, level in {"left": float(signals.min()), "right": float(signals.max())}.items():
            if getattr(options, key) is None and (ties := (signals == level).sum()) >= 3:
                tied = Finding.warning("pod.may_be_censored", count=ties, level=level, key=key)
                yield with_fixes(tied, **{key: level})
        if self.censored(options.threshold) != options.threshold:
            yield Finding.warning("pod.threshold_censored", threshold=options.threshold)
        # The guidebook's bound omits the slope's uncertainty; the handbook's needs a large sample.
        a90, chosen, exact = inspector.a90, inspector.a90_95, inspector.a90_95_by_bound["tolerance"]
        if a90 is None or chosen is None:
            return
        if not (exact and chosen - a90 >= _ENOUGH_MARGIN * (exact - a90)):
            weak = Finding.warning("pod.weak_bound", bound=options.bound)
            yield with_fixes(weak, bound="tolerance")
