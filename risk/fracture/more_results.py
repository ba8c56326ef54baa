"""What `fracture rates`, `fracture flaws` and `fracture system` write to result.json."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from .results import Curve, DistributionFit


@dataclass(frozen=True, kw_only=True)
class RateFit:
    """da/dN = C dK^m, in `units`. `toml` is the `[material]` table, without the strengths.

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
    warnings: tuple[str, ...]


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
    """The mean number of flaws in a part of at least each of `sizes`, which are in `size_unit`.

    `before` is the best estimate, `upper` its 95% upper bound, and `after` what the routine method
    leaves. `toml` is the upper bound as a case takes it, in the case's units.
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
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class SystemPart:
    """`pof` is that of one such part, at the last mission and the highest confidence. `share` is
    what all `count` of them add to the system's mean risk."""

    case: str
    title: str
    count: int
    pof: float
    share: float
    resolved: bool


@dataclass(frozen=True, kw_only=True)
class SystemResult:
    """For each confidence level, the system's cumulative `pof` after mission 1, 2, and so on, and
    its `reliability` at the last. `resolved` is False if the sample of any part is too small."""

    missions: int
    pof: Mapping[float, Curve]
    reliability: Mapping[float, float]
    resolved: bool
    parts: tuple[SystemPart, ...]
    warnings: tuple[str, ...]
