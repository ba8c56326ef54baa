"""What a study knows about its names, which helps the reader to find its way on a page."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """Each set of names holds `name_key`s, and each set of codes holds folded text."""

    # Whether each file or sheet is a paper form. None if the caller has no such layout to offer.
    is_form: bool | None = None
    ignored: frozenset[str] = frozenset()
    # Names that may head several columns, which are then kept apart as "x", "x (2)" and so on.
    repeated: frozenset[str] = frozenset()
    # Sheets that hold a lookup or the rulings, folded.
    other_sheets: frozenset[str] = frozenset()
    dates: frozenset[str] = frozenset()
    # The names that say which part or form it is.
    identities: frozenset[str] = frozenset()
    # The names of features, which mark the header of a form's table as its findings do.
    features: frozenset[str] = frozenset()
    # The names whose cells hold result codes, and those that show a finding in any other way.
    results: frozenset[str] = frozenset()
    findings: frozenset[str] = frozenset()
    codes: frozenset[str] = frozenset()
    rejection_codes: frozenset[str] = frozenset()
    # Patterns of the headings of a grid.
    grid_columns: tuple[str, ...] = ()
    # With no study yet, this finds the names to expect, and the hints, among a form's own cells.
    guess: "Callable[[Iterable[str]], tuple[frozenset[str], Hints]] | None" = None


NO_HINTS = Hints()
