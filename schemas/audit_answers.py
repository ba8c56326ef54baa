"""What `diff` and `explain` find in the kept runs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SourceRow:
    """A row as the source has it."""

    source: str
    line: int
    cells: dict[str, str]
