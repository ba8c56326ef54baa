"""Defines the reported numbers against which `evidence.xlsx` checks its recount."""

from pydantic import BaseModel, ConfigDict


class _Stated(BaseModel):
    model_config = ConfigDict(frozen=True, from_attributes=True)


class _Study(_Stated):
    title: str
    feature: str


class StatedBound(_Stated):
    """A bound, with the counts that it rests on."""

    inspections: int
    crack_like: int
    confidence: float
    upper_bound: float


class _Part(StatedBound):
    part_number: str | None


class _PerPart(_Stated):
    part_number: str | None
    features: int
    upper_bound: float
    parts: int | None
    cracked: int | None


class _Decision(_Stated):
    basis: str
    part_number: str | None
    per_feature: StatedBound
    per_part: _PerPart | None


class StatedResult(_Stated):
    """What the workbook needs of a result. It reads a `DescopeResult` or a kept result.json."""

    study: _Study
    risk: StatedBound
    parts: tuple[_Part, ...]
    decision: _Decision | None = None
