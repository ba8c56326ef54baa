"""The tables of a case that give its stresses: `[[loads]]`, `[scatter]` and `[residual]`."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from ..findings import Finding
from ..study.read_options import ReadOptions
from ..toml_file import Table
from .quantities import Quantity, require_keys

Kind = Literal["tension", "bending", "bearing"]
Stress = Literal[
    "static_tension",
    "static_bending",
    "static_bearing",
    "alternating_tension",
    "alternating_bending",
    "alternating_bearing",
]
KINDS: tuple[Kind, ...] = get_args(Kind)
STRESSES: tuple[Stress, ...] = get_args(Stress)
STATIC, ALTERNATING = STRESSES[:3], STRESSES[3:]
THREE_SIGMA = tuple(f"three_sigma_{kind}" for kind in KINDS)
SPECTRUM_OPTIONS = ("scale", "gives", "column", *ReadOptions.model_fields)


@dataclass(frozen=True, eq=False)
class StressHistory:
    """The values in a load's `spectrum` file, in order, and the warnings from reading it."""

    values: tuple[float, ...]
    sha256: str
    notes: tuple[Finding, ...] = ()


class StressFactors(Table):
    """The stresses that one unit of a spectrum gives."""

    tension: float = Field(default=0.0, ge=0)
    """The tensile or bypass stress."""
    bending: float = Field(default=0.0, ge=0)
    """The bending stress."""
    bearing: float = Field(default=0.0, ge=0)
    """The bearing stress."""

    @model_validator(mode="after")
    def _gives_some_stress(self) -> Self:
        if not (self.tension or self.bending or self.bearing):
            raise ValueError("Give a factor above zero for tension, bending or bearing.")
        return self


def _named_kind(value: Any) -> Any:
    if isinstance(value, str) and value not in KINDS:
        raise ValueError(
            "Give tension, bending or bearing, or factors such as { tension = 1, bearing = 2.5 }"
        )
    return {value: 1.0} if isinstance(value, str) else value


class Load(ReadOptions):
    """One of `[[loads]]`: a block of equal cycles, a period of random vibration, or a spectrum."""

    name: str = ""
    """The name of the load in the report."""
    static_tension: Quantity = 0.0
    """The mean tensile stress. At a loaded hole, it is the bypass stress."""
    static_bending: Quantity = 0.0
    """The mean bending stress, at the surface."""
    alternating_tension: Quantity = 0.0
    """The amplitude of the tensile stress, which is half its range."""
    alternating_bending: Quantity = 0.0
    """The amplitude of the bending stress, which is half its range."""
    cycles: Quantity | None = None
    """The number of these cycles in one mission."""
    three_sigma_tension: Quantity = 0.0
    """Random vibration: three times the root mean square tensile stress."""
    three_sigma_bending: Quantity = 0.0
    """Random vibration: three times the root mean square bending stress."""
    frequency: Quantity | None = None
    """Random vibration: the number of cycles in a second."""
    duration: Quantity | None = None
    """Random vibration: the number of seconds in one mission."""
    static_bearing: Quantity = 0.0
    """The mean bearing stress: the bolt's load divided by the hole's diameter and the thickness."""
    alternating_bearing: Quantity = 0.0
    """The amplitude of the bearing stress, which is half its range."""
    three_sigma_bearing: Quantity = 0.0
    """Random vibration: three times the root mean square bearing stress."""
    spectrum: str | None = Field(default=None, min_length=1)
    """A table of one mission's stresses, in order. The path starts from the case file's folder. Its
    cycles are rainflow counted."""
    scale: Quantity = 1.0
    """Spectrum: the factor that turns the file's values into stresses."""
    gives: Annotated[
        StressFactors, BeforeValidator(_named_kind, json_schema_input_type=Kind | StressFactors)
    ] = StressFactors(tension=1.0)
    """Spectrum: the kind of stress in the file, or a factor for each kind."""
    column: str | None = None
    """Spectrum: the column of stresses, if the file has several."""
    _history: StressHistory | None = PrivateAttr(default=None)

    @property
    def history(self) -> StressHistory:
        """What the `spectrum` file holds. Whoever reads the case reads that file too."""
        if self._history is None:
            raise LookupError(f"The spectrum {self.spectrum} has not been read.")
        return self._history

    def has(self, stress: Stress) -> bool:
        """Whether this load can give such a stress."""
        role, kind = stress.split("_")
        keys = (stress, f"three_sigma_{kind}") if role == "alternating" else (stress,)
        from_file = self.spectrum is not None and getattr(self.gives, kind) > 0
        return from_file or any(getattr(self, key) != 0 for key in keys)

    def with_history(self, history: StressHistory) -> Self:
        """A copy that holds the content of its `spectrum` file."""
        copy = self.model_copy()
        copy._history = history
        return copy

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        given, any_kind = self.model_fields_set, ("name", *STATIC)
        if "spectrum" in given or (given & {*SPECTRUM_OPTIONS} and "cycles" not in given):
            require_keys(self, "a load from a file", ("spectrum",), (*any_kind, *SPECTRUM_OPTIONS))
        elif given & {*THREE_SIGMA, "frequency", "duration"}:
            needed = ("frequency", "duration")
            require_keys(self, "random vibration", needed, (*any_kind, *THREE_SIGMA))
        else:
            require_keys(self, "a block of cycles", ("cycles",), (*any_kind, *ALTERNATING))
        return self


class Scatter(Table):
    """`[scatter]`: how the level of the loads varies."""

    decibels: Quantity = 0.0
    """The level of the loads, usually a normal distribution about 0. Stresses are multiplied by
    10^(decibels/20)."""
    applies_to: Literal["alternating", "whole"] = "alternating"
    """Whether the level scales the alternating stresses only, as for vibration, or the whole cycle,
    as for a pressure or a ground-air-ground cycle."""
    drawn: Literal["part", "mission"] = "part"
    """Whether a part keeps one level for life, or each mission has its own."""


class Residual(Table):
    """`[residual]`."""

    stress: Quantity = 0.0
    """The residual stress that acts on the whole crack, positive in tension. It is the local
    stress, so a hole does not concentrate it."""
