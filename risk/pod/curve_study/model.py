"""Defines the interface of a POD model, and computes one inspector's a50, a90 and a90/95.

A size that the data do not support is withheld.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Literal, Protocol, Self, TypeVar

from ....schemas.findings import Finding, with_findings
from ....schemas.pod.options import CurveOptions, with_fixes
from ...arrays import Floats
from ..curve import Z_95, Curve, points_on
from ..readings import InspectorReadings, Readings
from .false_calls import false_call_warnings
from .results import FalseCalls, Inspector

# A size more than this factor outside the tested range comes from the model and not from the data.
_FAR = 2.0
_BOUND_PODS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99)

# With a secondary parameter in the model: the drop in deviance, and a90/95 at a position on the
# parameter's axis.
SecondaryFit = tuple[float, Callable[[float], float | None]]


class NoFitError(Exception):
    """Raised when the data do not determine a curve. `finding` says why, with any suggested fix."""

    def __init__(self, code: str, fix: Mapping[str, Any] | None = None, **values: Any) -> None:
        self.finding = with_fixes(Finding.concern(code, **values), **fix or {})
        super().__init__(self.finding)


class Fit(Protocol):
    """One inspector's fitted curve."""

    @property
    def curve(self) -> Curve: ...

    @property
    def log_likelihood(self) -> float:
        """The unpenalized log-likelihood of the raw readings, so that models can be compared."""

    def upper_size(self, pod: float, bound: str) -> float | None:
        """The upper confidence bound on the size at `pod`, if the data give one."""

    def with_secondary(self, flaws: Readings, positions: Floats) -> SecondaryFit:
        """Fit again with one more linear term. Raises `NoFitError`."""


Options = TypeVar("Options", bound=CurveOptions)
Fitted = TypeVar("Fitted", bound=Fit)


@dataclass(frozen=True)
class Model(ABC, Generic[Options, Fitted]):
    """A POD model for a study's `data`. `bound_methods` describes each confidence bound by name."""

    options: Options
    data: Sequence[InspectorReadings]
    analysis: ClassVar[Literal["hitmiss", "signal"]]
    bound_methods: ClassVar[Mapping[str, str]]

    def changed(self, **options: Any) -> Self:
        return replace(self, options=self.options.model_copy(update=options))

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def bounds(self) -> Iterable[str]:
        """The bounds that suit this model."""
        return self.bound_methods

    @abstractmethod
    def fit(self, flaws: Readings) -> Fitted:
        """Raises `NoFitError` unless the readings determine a rising curve."""

    def fit_all(self) -> list[Fitted]:
        return [self.fit(each.flaws) for each in self.data]

    @abstractmethod
    def false_calls(self, blanks: Readings) -> FalseCalls | None: ...

    @abstractmethod
    def diagnose(
        self, inspector: Inspector, fit: Fitted, data: InspectorReadings
    ) -> tuple[Inspector, Iterable[Finding]]:
        """Add this model's details to the inspector's result, and list any signs of a poor fit."""

    @abstractmethod
    def competitors(self) -> Iterable[Self]:
        """The models with each link and axis scale, this one included, to rank by deviance."""

    @abstractmethod
    def alternatives(self) -> Mapping[str, Self]:
        """The methods that may give the cautious size, by their descriptions."""


def analyse_inspector(model: Model[Any, Any], data: InspectorReadings) -> Inspector:
    """Fit one inspector's curve and compute the sizes. Any concerns become the `reason`."""
    flaws = data.flaws
    inspector = Inspector(
        name=data.name,
        flaws=flaws.site_count,
        inspections=len(flaws.sizes),
        hits=int((flaws.values >= model.options.hit_level).sum()),
        false_calls=model.false_calls(data.blanks),
        sizes=tuple(flaws.sizes.tolist()),
        readings=tuple(flaws.values.tolist()),
        blank_readings=tuple(data.blanks.values.tolist()),
    )
    findings = [*false_call_warnings(inspector.false_calls)]
    try:
        fit = model.fit(flaws)
    except NoFitError as error:
        findings.append(error.finding)
    else:
        inspector, misfits = model.diagnose(_with_fit(inspector, fit, flaws, model), fit, data)
        findings += [*_why_missing(inspector, fit.curve, flaws), *_extrapolation(inspector, flaws)]
        findings += misfits
    reason = " ".join(str(each) for each in findings if each.severity == "concern")
    return with_findings(replace(inspector, reason=reason or None), findings)


def supported(size: float | None, flaws: Readings) -> float | None:
    """Return the size, or None if it is far outside the tested range."""
    smallest, largest = flaws.size_range
    return size if size is not None and smallest / _FAR <= size <= largest * _FAR else None


def supported_a90_95(fit: Fit, flaws: Readings, bound: str) -> float | None:
    """Return a90/95, or None if a90 is missing or far outside the tested range."""
    return fit.upper_size(0.9, bound) if supported(fit.curve.size_at(0.9), flaws) else None


def _with_fit(inspector: Inspector, fit: Fit, flaws: Readings, model: Model[Any, Any]) -> Inspector:
    """Add the curve, its sizes, and the points that draw it and its confidence bound."""
    curve, bound, (smallest, largest) = fit.curve, model.options.chosen_bound, flaws.size_range
    bounds = {name: supported_a90_95(fit, flaws, name) for name in model.bounds}
    a50, a90 = curve.size_at(0.5), supported(curve.size_at(0.9), flaws)
    # No decision uses a50, so if a90 is sound, an a50 far out of range gets only a warning.
    if a90 is None:
        a50 = None if _may_be_flat(curve) else supported(a50, flaws)
    drawn_to = 1.05 * min(max(largest, bounds[bound] or 0), _FAR * largest)
    upper = [(fit.upper_size(pod, bound), pod) for pod in _BOUND_PODS]
    return replace(
        inspector,
        a50=a50,
        a90=a90,
        a90_95=bounds[bound],
        a90_95_by_bound=bounds,
        curve=curve,
        points=points_on(curve, smallest, drawn_to),
        bound_points=tuple((size, pod) for size, pod in upper if size and size > 0),
    )


def _may_be_flat(curve: Curve) -> bool:
    return curve.ceiling == 1 and curve.slope <= Z_95 * math.sqrt(curve.covariance[1][1])


def _why_missing(inspector: Inspector, curve: Curve, flaws: Readings) -> Iterator[Finding]:
    if inspector.a90 is None:
        is_flat = _may_be_flat(curve)
        yield Finding.concern("pod.no_clear_rise") if is_flat else _why_not_at(0.9, curve, flaws)
        return
    if inspector.a50 is None:
        yield _why_not_at(0.5, curve, flaws)
    if inspector.a90_95 is None:
        code = "pod.may_be_flat" if curve.ceiling_lower is None else "pod.ceiling_may_be_low"
        yield Finding.concern(code, ceiling=curve.ceiling)


def _why_not_at(pod: float, curve: Curve, flaws: Readings) -> Finding:
    percent, size = round(100 * pod), curve.size_at(pod)
    if curve.ceiling <= pod:
        return Finding.concern("pod.levels_off", pod=percent, ceiling=curve.ceiling)
    if size is None:
        above = Finding.concern("pod.above_everywhere", pod=percent, log_size=curve.log_size)
        return above if curve.log_size else with_fixes(above, log_size=True)
    return Finding.concern("pod.far_outside", pod=percent, size=size, tested=flaws.size_range)


def _extrapolation(inspector: Inspector, flaws: Readings) -> Iterator[Finding]:
    """A warning of the first size that is outside the tested ones."""
    tested = flaws.size_range
    far_a50 = None if supported(inspector.a50, flaws) else inspector.a50
    for name, size in (("a90", inspector.a90), ("a90/95", inspector.a90_95), ("a50", far_a50)):
        if size is not None and not tested[0] <= size <= tested[1]:
            yield Finding.warning("pod.extrapolated", name=name, size=size, tested=tested)
            return
