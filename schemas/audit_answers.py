"""What `diff` and `explain` find in the kept runs."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from .manifest import Headline


@dataclass(frozen=True)
class RecordChange:
    """Records that went from one rule to another; a rule is None where they were not there."""

    old_rule: str | None
    new_rule: str | None
    records: int
    inspections: int
    examples: list[str]


@dataclass(frozen=True)
class Difference:
    """`rejections` has those that changed: `was`, `now` (null if absent), `change` in x."""

    old: Headline
    new: Headline
    inputs: list[str]
    study_lines: list[str]
    ruling_lines: list[str]
    records: list[RecordChange]
    rejections: pl.DataFrame


@dataclass(frozen=True)
class SourceRow:
    """A row as the source has it."""

    source: str
    line: int
    cells: dict[str, str]


@dataclass(frozen=True)
class Explanation:
    """The first of the matching ledger records with their rows, and the matching rejections."""

    run: int
    matches: int
    inspections: int
    records: list[tuple[dict[str, Any], list[SourceRow]]]
    rejections: pl.DataFrame
