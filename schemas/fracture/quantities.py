"""A quantity in a case file: a number, or a distribution whose parameters may be uncertain too."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from ..toml_file import Table
from ..wording import listed

PARAMETERS = {
    "normal": ("mean", "sd"),
    "truncated_normal": ("mean", "sd", "lower", "upper"),
    "lognormal": ("median", "shape"),
    "weibull": ("scale", "shape"),
    "pareto": ("minimum", "shape"),
    "uniform": ("lower", "upper"),
    "poisson": ("mean",),
    "bernoulli": ("mean",),
    "exceedance": ("sizes", "exceedance"),
}
_LARGEST = 1e15


class Units(NamedTuple):
    """A case's units: their names, and how many m and MPa they are."""

    length: str
    stress: str
    metres: float
    megapascals: float

    @property
    def k(self) -> str:
        """The unit of stress intensity."""
        return f"{self.stress} sqrt({self.length})"

    @property
    def k_in_si(self) -> float:
        return float(self.megapascals * self.metres**0.5)


UNITS = {"si": Units("m", "MPa", 1.0, 1.0), "us": Units("in", "ksi", 0.0254, 6.894757)}


def _number_or_distribution(value: Any) -> "float | Distribution":
    if isinstance(value, dict | Distribution):
        return Distribution.model_validate(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(
            'Give a number without quotes, or a distribution such as { distribution = "normal", '
            "mean = 1.0, sd = 0.1 }"
        )
    if abs(value) > _LARGEST or math.isnan(value):
        raise ValueError(f"Give a finite number, below {_LARGEST:g}")
    return float(value)


_Parameter = Annotated["float | Distribution", BeforeValidator(_number_or_distribution)]
Positive = Annotated[float, Field(gt=0)]
Correlation = Annotated[float, Field(ge=-1, le=1)]


def require_keys(
    table: Table, what: str, needed: Collection[str], allowed: Collection[str] = ()
) -> None:
    """Refuse a table that lacks a key that `what` needs, or sets one that it would ignore."""
    given = table.model_fields_set
    _refuse_extra(given - {*needed, *allowed}, what, needed)
    if missing := [key for key in needed if key not in given]:
        raise ValueError(f"{what} needs {listed(missing, last='and')}. Add what is missing.")


def require_curve(x_key: str, x: Sequence[float], y_key: str, y: Sequence[float]) -> None:
    """Refuse two lists that are not the points of a curve, in order."""
    if len(x) != len(y) or len(x) < 2:
        raise ValueError(
            f"{x_key} has {len(x)} values and {y_key} has {len(y)}. Give at least two pairs."
        )
    for before, after in pairwise(x):
        if after <= before:
            raise ValueError(f"{x_key} goes from {before:g} to {after:g}. List them rising.")


def _refuse_extra(extra: Collection[str], what: str, needed: Collection[str]) -> None:
    if extra:
        unused, used = listed(sorted(extra), last="and"), listed(needed, last="and")
        raise ValueError(f"{what} does not use {unused}. It needs {used}.")


class Distribution(Table):
    """Drawn for each part. It is drawn for each outer realization instead if it is a parameter of
    another distribution, or `epistemic`. `correlation` ties its two uncertain parameters."""

    distribution: Literal[*PARAMETERS]  # type: ignore[valid-type]
    """The family of the distribution. Each family takes its own parameters."""
    mean: _Parameter = 0.0
    """The mean of a normal, Poisson or Bernoulli distribution. For a truncated normal, it is the
    mean before truncation."""
    sd: _Parameter = 1.0
    """The standard deviation of a normal distribution, before any truncation."""
    median: _Parameter = 1.0
    """The median of a lognormal distribution."""
    shape: _Parameter = 1.0
    """The shape of a Weibull or Pareto distribution. For a lognormal, it is the standard deviation
    of the natural logarithm."""
    scale: _Parameter = 1.0
    """The scale of a Weibull distribution."""
    minimum: _Parameter = 1.0
    """The smallest value of a Pareto distribution."""
    # Factories keep the infinities out of the JSON Schema, which cannot hold them.
    lower: _Parameter = Field(default_factory=lambda: -math.inf)
    """The lower limit of a uniform or truncated normal distribution."""
    upper: _Parameter = Field(default_factory=lambda: math.inf)
    """The upper limit of a uniform or truncated normal distribution."""
    sizes: tuple[Positive, ...] = ()
    """The flaw sizes of an exceedance curve, in rising order."""
    exceedance: tuple[Annotated[float, Field(ge=0)], ...] = ()
    """The mean number of flaws in a part that are at least as large as each of the sizes."""
    epistemic: bool = False
    """True if the value is the same for all parts but is not known. It is then drawn once for each
    outer realization."""
    correlation: Correlation = 0.0
    """The correlation between the two parameters, if both are distributions."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_unknown_key(cls, keys: Any) -> Any:
        """Name this distribution's own parameters: the nearest key may belong to another."""
        if isinstance(keys, dict) and (name := str(keys.get("distribution"))) in PARAMETERS:
            _refuse_extra(
                keys.keys() - cls.model_fields, f"the {name} distribution", PARAMETERS[name]
            )
        return keys

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        needed, allowed = PARAMETERS[self.distribution], ["epistemic", "correlation"]
        if self.distribution == "truncated_normal" and {"lower", "upper"} & self.model_fields_set:
            needed, allowed = needed[:2], [*allowed, "lower", "upper"]
        what = f"the {self.distribution} distribution"
        require_keys(self, what, needed, ["distribution", *allowed])
        if self.distribution == "exceedance":
            self._check_exceedance()
        uncertain = [key for key, value in self if isinstance(value, Distribution)]
        if self.correlation and len(uncertain) != 2:
            raise ValueError("correlation needs exactly two parameters that are distributions.")
        return self

    def _check_exceedance(self) -> None:
        require_curve("sizes", self.sizes, "exceedance", self.exceedance)
        for before, after in pairwise(self.exceedance):
            if after > before or before == 0:
                raise ValueError(
                    f"exceedance goes from {before:g} to {after:g}. It counts the flaws of at "
                    "least each size, so it cannot rise, and only its last value can be 0."
                )
        if self.exceedance[-1] == self.exceedance[-2]:
            raise ValueError(
                "exceedance ends level, so the largest flaws have no size. Add a lower last "
                "point, or end it with 0."
            )


Distribution.model_rebuild()
Quantity = Annotated[float | Distribution, BeforeValidator(_number_or_distribution)]
