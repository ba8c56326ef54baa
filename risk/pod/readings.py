"""Checks the arrays that callers pass, and splits them by inspector."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...schemas.findings import InputError, Problem
from ...schemas.wording import quote
from ..arrays import Floats

ByInspector = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Readings:
    """Calls or signals. Those that share a number in `sites` are repeats of one flaw or blank."""

    sizes: Floats
    values: Floats
    sites: NDArray[np.intp]

    @property
    def weights(self) -> Floats:
        """Each site weighs 1 in all, however often it was inspected."""
        return np.asarray(1.0 / np.bincount(self.sites)[self.sites])

    @property
    def site_count(self) -> int:
        return len(np.unique(self.sites))

    @property
    def site_sizes(self) -> Floats:
        """One size for each site, in rising order."""
        return np.sort(self.sizes[np.unique(self.sites, return_index=True)[1]])

    def where(self, keep: NDArray[np.bool_]) -> Self:
        return type(self)(self.sizes[keep], self.values[keep], self.sites[keep])


@dataclass(frozen=True)
class Inspected:
    """All that one inspector looked at."""

    name: str
    flaws: Readings
    blanks: Readings


def by_inspector(
    sizes: ArrayLike, values: ByInspector, flaws: Sequence[Hashable] | None
) -> list[Inspected]:
    """Size 0 is an unflawed site, and a value of NaN was not inspected."""
    size = numbers(sizes, "sizes")
    if (wrong := size[~np.isfinite(size) | (size < 0)]).size:
        remedy = "Give each flaw's positive size, and 0 for an unflawed site."
        raise InputError(Problem(f"{wrong[0]:g} is not a size.", remedy))
    sites = site_numbers(flaws, size)
    named = values if isinstance(values, Mapping) else {"1": values}
    if not named:
        raise InputError(Problem("There is no inspector.", "Give one or more."))
    return [_inspected(str(name), size, column, sites) for name, column in named.items()]


def require_calls(inspected: Sequence[Inspected]) -> None:
    for each in inspected:
        calls = np.concatenate([each.flaws.values, each.blanks.values])
        if (wrong := calls[(calls != 0) & (calls != 1)]).size:
            what = f"Inspector {quote(each.name)} has the call {wrong[0]:g}."
            raise InputError(Problem(what, "Give 1 for a hit and 0 for a miss."))


def _inspected(name: str, sizes: Floats, column: ArrayLike, sites: NDArray[np.intp]) -> Inspected:
    readings = Readings(sizes, numbers(column, f"readings of {quote(name)}"), sites)
    if len(readings.values) != len(sizes) or np.isinf(readings.values).any():
        what = f"Inspector {quote(name)} lacks one finite reading for each of {len(sizes)} sizes."
        raise InputError(Problem(what, "Give NaN where a site was not inspected."))
    seen = ~np.isnan(readings.values)
    if not (seen & (sizes > 0)).any():
        what = f"Inspector {quote(name)} has no reading of a flaw."
        raise InputError(Problem(what, "Add the readings, or leave this inspector out."))
    return Inspected(name, readings.where(seen & (sizes > 0)), readings.where(seen & (sizes == 0)))


def numbers(values: ArrayLike, what: str) -> Floats:
    """A flat array, or an error that names `what` was wrong."""
    remedy = "Give a flat list of numbers."
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(Problem(f"The {what} are not numbers: {error}.", remedy)) from None
    if array.ndim != 1:
        raise InputError(Problem(f"The {what} have the shape {array.shape}.", remedy))
    return array


def site_numbers(flaws: Sequence[Hashable] | None, sizes: Floats) -> NDArray[np.intp]:
    """For each row, the first row of the same site."""
    if flaws is None:
        return np.arange(len(sizes))
    if len(flaws) != len(sizes):
        what = f"There are {len(flaws)} flaw names for {len(sizes)} sizes."
        raise InputError(Problem(what, "Give one for each."))
    first_row: dict[Hashable, int] = {}
    sites = np.array([first_row.setdefault(f, row) for row, f in enumerate(flaws)], dtype=np.intp)
    if (rows := np.flatnonzero(sizes[sites] != sizes)).size:
        row = int(rows[0])
        what = f"Flaw {quote(flaws[row])} has the sizes {sizes[sites[row]]:g} and {sizes[row]:g}."
        raise InputError(Problem(what, "Give each flaw its own name and one size."))
    return sites
