"""Fits the Paris law constants C and m, and their scatter, to crack growth test data.

One exponent is fitted to all specimens, with an intercept for each. The scatter of C is that of the
intercepts: the scatter of points about a specimen's own line averages out over a life.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from ....schemas.findings import Finding, with_findings
from ....schemas.fracture.quantities import UNITS
from ...arrays import Floats
from ..inputs.checks import about_growth_rate
from .distribution import ADVISED_VALUES, MIN_VALUES, fit_values, inline_toml
from .results import RateFit

# A bend of more than this in ln da/dN, over the tested range, is too much for a straight line.
_NOTABLE_BEND = 0.4


class Rates(NamedTuple):
    """One specimen's growth rates da/dN, at each stress intensity range."""

    specimen: str
    k_range: Floats
    rate: Floats


def secant_rates(sizes: Floats, cycles: Floats) -> tuple[Floats, Floats]:
    """The mean size and the growth in a cycle between readings (ASTM E647's secant method).

    `cycles` rise. A reading that shows no growth is skipped, and its cycles count in the next.
    """
    grew = np.append(True, sizes[1:] > np.maximum.accumulate(sizes)[:-1])
    sizes, cycles = sizes[grew], cycles[grew]
    return (sizes[1:] + sizes[:-1]) / 2, np.diff(sizes) / np.diff(cycles)


def middle_tension_k(half_length: Floats, stress: float, width: float) -> Floats:
    """K in a plate with a centre crack."""
    return np.asarray(stress * np.sqrt(np.pi * half_length / np.cos(np.pi * half_length / width)))


def compact_tension_k(length: Floats, load: float, width: float, thickness: float) -> Floats:
    """K in a compact specimen (ASTM E647). Length and width are measured from the load line."""
    x = length / width
    shape = (2 + x) / (1 - x) ** 1.5 * np.polyval([-5.6, 14.72, -13.32, 4.64, 0.886], x)
    return np.asarray(load / (thickness * np.sqrt(width)) * shape)


def fit_rates(specimens: Sequence[Rates], units: str) -> RateFit:
    """Fit the Paris law. K range must vary within a specimen, with more points than unknowns."""
    group = np.repeat(np.arange(len(specimens)), [len(each.rate) for each in specimens])
    x, y = (np.log(np.concatenate([each[i] for each in specimens])) for i in (1, 2))

    def means(values: Floats) -> Floats:
        return np.asarray(np.bincount(group, values) / np.bincount(group))

    def within(values: Floats) -> Floats:
        return np.asarray(values - means(values)[group])

    squares, freedom = (within(x) ** 2).sum(), len(x) - len(specimens) - 1
    m = float((within(x) * y).sum() / squares)
    intercepts, residuals = means(y - m * x), within(y - m * x)
    noise = float(np.sqrt((residuals**2).sum() / freedom))
    scatter, middle, shape = None, float(np.exp(intercepts.mean())), noise
    if len(specimens) > 1:
        shape = float(intercepts.std(ddof=1))
    if len(specimens) >= MIN_VALUES and shape > 1e-9:
        scatter = fit_values(np.exp(intercepts).tolist(), "lognormal")
        coefficient = scatter.toml
    else:
        shape = max(shape, noise)
        coefficient = inline_toml({"distribution": "lognormal", "median": middle, "shape": shape})
    at = np.linspace(x.min(), x.max(), 20)
    variance = (y - m * x).var(ddof=2) * (1 + 1 / len(specimens) if scatter else 1 + 1 / len(x))
    reach = stats.t.ppf(0.975, freedom) * np.sqrt(
        variance + noise**2 * (at - x.mean()) ** 2 / squares
    )
    line = np.log(middle) + m * at
    band = np.exp([at, line - reach, line, line + reach]).T.tolist()
    in_units = f"C is for {UNITS[units].length} per cycle and {UNITS[units].k}."
    result = RateFit(
        units=units,
        m=m,
        m_error=noise / float(np.sqrt(squares)),
        C=middle,
        shape=shape,
        toml=f'[material] # {in_units}\nlaw = "paris"\nm = {inline_toml(m)}\nC = {coefficient}',
        coefficients={
            each.specimen: float(np.exp(c)) for each, c in zip(specimens, intercepts, strict=True)
        },
        scatter=scatter,
        points=tuple(zip(np.exp(x).tolist(), np.exp(y).tolist(), strict=True)),
        band=tuple((k, low, fitted, high) for k, low, fitted, high in band),
    )
    warnings, count = list(about_growth_rate(middle, m, UNITS[units])), len(specimens)
    if count < MIN_VALUES:
        warnings.append(Finding.warning("fitting.too_few_specimens", fewest=MIN_VALUES))
    elif count < ADVISED_VALUES:
        warnings += [Finding.warning("fitting.few_specimens", count=count, advised=ADVISED_VALUES)]
    if _is_bent(x, within(x), within(x**2), residuals):
        warnings.append(Finding.warning("fitting.rates_not_straight"))
    return with_findings(result, warnings)


def _is_bent(x: Floats, line: Floats, square: Floats, residuals: Floats) -> bool:
    """Whether a quadratic term is significant, and departs from the line by enough to matter."""
    curve = square - line * (line * square).sum() / (line**2).sum()
    if (size := (curve**2).sum()) < 1e-12:
        return False
    bend = (curve * residuals).sum() / size
    error = np.sqrt(((residuals - bend * curve) ** 2).mean() / size)
    return bool(abs(bend) > 3 * error and abs(bend) * np.ptp(x) ** 2 / 4 > _NOTABLE_BEND)
