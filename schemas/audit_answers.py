"""What `diff` and `explain` find in the kept runs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RecordChange:
    """Records that went from one rule to another; a rule is None where they were not there."""

    old_rule: str | None
    new_rule: str | None
    records: int
    inspections: int
    examples: list[str]


@dataclass(frozen=True)
class SourceRow:
    """A row as the source has it."""

    source: str
    line: int
    cells: dict[str, str]
