"""What the analysis of a study needs from a model of its data, and from that model's fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Literal, Protocol, Self, TypeVar

from ....schemas.findings import Finding
from ....schemas.pod.options import CurveOptions, with_fixes
from ...arrays import Floats
from ..curve import Curve
from ..readings import InspectorReadings, Readings
from .results import FalseCalls, Inspector

# With a secondary parameter in the model: the drop in deviance, and a90/95 at a position on the
# parameter's axis.
SecondaryFit = tuple[float, Callable[[float], float | None]]


class NoFitError(Exception):
    """The data do not determine a curve. `finding` says why, and `fix` is a setting that helps."""

    def __init__(self, code: str, fix: Mapping[str, Any] | None = None, **values: Any) -> None:
        self.finding = with_fixes(Finding.concern(code, **values), **fix or {})
        super().__init__(self.finding)


class Fit(Protocol):
    """One inspector's fitted curve."""

    @property
    def curve(self) -> Curve: ...

    @property
    def log_likelihood(self) -> float:
        """Of the readings as they were given, with no penalty, so that models can be compared."""

    def upper_size(self, pod: float, bound: str) -> float | None:
        """The upper confidence bound on the size at `pod`, if the data give one."""

    def with_secondary(self, flaws: Readings, positions: Floats) -> SecondaryFit:
        """Fit again with one more linear term. Raises `NoFitError`."""


Options = TypeVar("Options", bound=CurveOptions)
Fitted = TypeVar("Fitted", bound=Fit)


@dataclass(frozen=True)
class Model(ABC, Generic[Options, Fitted]):
    """One way to get POD from a study's `data`. `bound_methods` describes each bound by name."""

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
        """The inspector with this model's own details, and any signs that the model is wrong."""

    @abstractmethod
    def competitors(self) -> Iterable[Self]:
        """The links and axes to rank by deviance, this one among them."""

    @abstractmethod
    def alternatives(self) -> Mapping[str, Self]:
        """The methods that may give the cautious size, by their descriptions."""
