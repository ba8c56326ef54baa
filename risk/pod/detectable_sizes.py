"""Reads a50, a90 and a90/95 off a curve, and withholds those that the data do not support."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from .curve import Curve
from .links import Z_95
from .results import Inspector
from .size_axis import evenly_spaced

# A size more than this factor outside the tested range comes from the model and not from the data.
FAR = 2.0

FALLS = (
    "POD does not rise with size in these data, so no size is detected reliably. Check that the "
    "columns are the right ones and that hits and misses are not swapped."
)
MAY_BE_FLAT = (
    "The data do not show with confidence that POD rises with size, so a90/95 does not exist. "
    "Test more flaws, over a wider range of sizes."
)
_NO_CLEAR_RISE = (
    "POD does not rise with size by more than chance would give, and a90 is far outside the tested "
    "sizes. Check that the columns are the right ones, or test a wider range of sizes."
)
_BOUND_PODS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99)


def with_sizes(
    inspector: Inspector, curve: Curve, bounds: Mapping[str, float | None], chosen: str
) -> Inspector:
    """Fill in the sizes. `bounds` holds a90/95 by each method."""
    tested = min(inspector.sizes), max(inspector.sizes)
    a50, a90 = curve.size_at(0.5), curve.size_at(0.9)
    reasons = [_why_no_size(curve, pod, tested) for pod in (0.5, 0.9)]
    if reasons[1]:
        a90, bounds = None, dict.fromkeys(bounds)
        if curve.ceiling == 1 and curve.slope <= Z_95 * math.sqrt(curve.covariance[1][1]):
            reasons = [_NO_CLEAR_RISE, _NO_CLEAR_RISE]
    else:
        if a50 is not None:  # No decision rests on a50, so beside a sound a90 a warning will do.
            reasons[0] = None
        if bounds[chosen] is None:
            reasons.append(_why_no_bound(curve))
    a50 = None if reasons[0] else a50
    return replace(
        inspector,
        a50=a50,
        a90=a90,
        a90_95=bounds[chosen],
        a90_95_by_bound=bounds,
        curve=curve,
        reason=" ".join(filter(None, reasons[1:] if reasons[1] else reasons)) or None,
        warnings=(*inspector.warnings, *_extrapolations(a50, a90, bounds[chosen], tested)),
    )


def with_points(inspector: Inspector, upper_size: Callable[[float], float | None]) -> Inspector:
    """Add the curve and its confidence bound, for drawing. `upper_size` bounds a POD's size."""
    if (curve := inspector.curve) is None:
        return inspector
    smallest = min(inspector.sizes)
    largest = min(max(*inspector.sizes, inspector.a90_95 or 0), FAR * max(inspector.sizes)) * 1.05
    sizes = evenly_spaced(smallest, largest, 80, curve.log_size)
    bound = [(upper_size(pod), pod) for pod in _BOUND_PODS]
    return replace(
        inspector,
        points=tuple(zip(sizes.tolist(), curve.pod(sizes).tolist(), strict=True)),
        bound_points=tuple((size, pod) for size, pod in bound if size and size > 0),
    )


def supported(size: float | None, tested: tuple[float, float]) -> bool:
    return size is not None and tested[0] / FAR <= size <= tested[1] * FAR


def _why_no_size(curve: Curve, pod: float, tested: tuple[float, float]) -> str | None:
    name, size = f"a{100 * pod:.0f}", curve.size_at(pod)
    if supported(size, tested):
        return None
    if curve.ceiling <= pod:
        return (
            f"POD levels off at {curve.ceiling:.1%}, so {name} does not exist. "
            "Find out why large flaws are missed."
        )
    if size is None:
        remedy = "Test smaller flaws" + ("." if curve.log_size else ", or try --log-size.")
        return f"The curve is above {pod:.0%} at every size, so {name} does not exist. {remedy}"
    side = "larger" if size > tested[1] else "smaller"
    return (
        f"{name} lies far outside the tested sizes ({tested[0]:g} to {tested[1]:g}), "
        f"so it is not given. Test {side} flaws."
    )


def _why_no_bound(curve: Curve) -> str:
    if curve.ceiling_lower is None:
        return MAY_BE_FLAT
    return (
        f"The ceiling is {curve.ceiling:.1%}, but at this bound's confidence the data allow a POD "
        "that never reaches 90%, so a90/95 does not exist. Test more large flaws, and find out why "
        "any are missed."
    )


def _extrapolations(
    a50: float | None, a90: float | None, a90_95: float | None, tested: tuple[float, float]
) -> list[str]:
    far_a50 = None if supported(a50, tested) else a50
    for name, size in (("a90", a90), ("a90/95", a90_95), ("a50", far_a50)):
        if size is not None and not tested[0] <= size <= tested[1]:
            side = "larger" if size > tested[1] else "smaller"
            return [
                f"{name} ({size:.4g}) is outside the tested sizes ({tested[0]:g} to "
                f"{tested[1]:g}), so it rests on the model alone. Test {side} flaws."
            ]
    return []
