"""Defines the results of the distribution, growth rate and flaw survey fits, for result.json."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ....schemas.findings import Finding, findings_field


@dataclass(frozen=True, kw_only=True)
class FamilyFit:
    """How well one distribution family fits the data.

    `weight` is its Akaike weight. `largest_gap` is the Kolmogorov-Smirnov distance.
    One value in a thousand falls below `low`, and one above `high`.
    """

    distribution: str
    aic: float
    weight: float
    largest_gap: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class DistributionFit:
    """A distribution fitted to test data, as `fit_distribution` returns it.

    Attributes
    ----------
    distribution : str
        The family that was asked for, or else the one with the lowest AIC.
    parameters : mapping of str to float
        The median of each parameter, by its name in a case file.
    toml : str
        The distribution, with its parameters' uncertainty, to paste into a case file.
    aic : mapping of str to float
        Akaike's information criterion of each family that was tried. Lower is better.
    values : tuple of float
        The data, in rising order.
    band : tuple of (probability, 5% value, fitted value, 95% value)
        The fitted quantiles, with the 90% band that the parameters' uncertainty gives.
    warnings : tuple of str
        Reasons for care, such as few values or a rival family.
    families : tuple of FamilyFit
        Each family's fit and tails, the best first.
    """

    distribution: str
    parameters: Mapping[str, float]
    toml: str
    aic: Mapping[str, float]
    values: tuple[float, ...]
    band: tuple[tuple[float, float, float, float], ...]
    warnings: tuple[str, ...] = ()
    families: tuple[FamilyFit, ...] = ()
    findings: tuple[Finding, ...] = findings_field()


@dataclass(frozen=True, kw_only=True)
class RateFit:
    """A Paris law fit, da/dN = C dK^m, in `units`. `toml` is `[material]`, without the strengths.

    `C` is the median, and `shape` the standard deviation of ln C. `coefficients` has each
    specimen's own C, and `scatter` their distribution. `points` holds (dK, da/dN), and `band`
    (dK, low, fitted, high) for a 95% prediction interval.
    """

    units: str
    m: float
    m_error: float
    C: float
    shape: float
    toml: str
    coefficients: dict[str, float]
    scatter: DistributionFit | None
    points: tuple[tuple[float, float], ...]
    band: tuple[tuple[float, float, float, float], ...]
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = findings_field()


@dataclass(frozen=True, kw_only=True)
class SizingTest:
    """Whether two methods give the same flaws the same size.

    `ratio` is the geometric mean of the second's sizes over the first's, with its 90% interval.
    The methods are "alike" if that interval is within the tolerance, and the ratio has no trend
    with size. They "differ" if the ratio is clearly not 1, or has a trend. Otherwise the pairs are
    too few or too scattered to tell: "not_shown".
    """

    methods: tuple[str, str]
    status: Literal["alike", "differ", "not_shown"]
    ratio: float
    low: float
    high: float
    trend_p_value: float
    pairs: tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class MethodFinds:
    """What one method found. Its `sizes` have been multiplied by `scale`."""

    name: str
    inspected: float
    scale: float
    sizes: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class SurveyResult:
    """A flaw survey's exceedance curves: the mean flaws per part at or above each of `sizes`.

    `sizes` are in `size_unit`. `before` is the best estimate, `upper` its 95% upper bound, and
    `after` what the routine method misses. `toml` is the upper bound for a case file, in the case's
    units.
    """

    title: str
    size_unit: str
    routine: str
    methods: tuple[MethodFinds, ...]
    sizing: tuple[SizingTest, ...]
    sizes: tuple[float, ...]
    before: tuple[float, ...]
    upper: tuple[float, ...]
    after: tuple[float, ...]
    toml: str
    warnings: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = findings_field()
