"""Validates the input arrays of a POD study, and splits the readings by inspector."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...schemas.findings import InputError
from ..arrays import Floats

ByInspector = ArrayLike | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Readings:
    """Hit/miss calls or signals. Readings with the same number in `sites` are repeats of a site."""

    sizes: Floats
    values: Floats
    sites: NDArray[np.intp]

    @property
    def weights(self) -> Floats:
        """Each reading's weight. A site's weights sum to 1, however often it was inspected."""
        return np.asarray(1.0 / np.bincount(self.sites)[self.sites])

    @property
    def site_count(self) -> int:
        return len(np.unique(self.sites))

    @property
    def first_rows(self) -> NDArray[np.intp]:
        """The index of each site's first reading."""
        return np.unique(self.sites, return_index=True)[1]

    @property
    def site_sizes(self) -> Floats:
        """One size for each site, in rising order."""
        return np.sort(self.sizes[self.first_rows])

    @property
    def size_range(self) -> tuple[float, float]:
        return float(self.sizes.min()), float(self.sizes.max())

    def where(self, keep: NDArray[np.bool_]) -> Self:
        return type(self)(self.sizes[keep], self.values[keep], self.sites[keep])


@dataclass(frozen=True)
class InspectorReadings:
    """One inspector's readings of the flaws, and of the unflawed sites."""

    name: str
    flaws: Readings
    blanks: Readings


def by_inspector(
    sizes: ArrayLike, values: ByInspector, flaws: Sequence[Hashable] | None
) -> list[InspectorReadings]:
    """Validate and split the readings. Size 0 is an unflawed site, and NaN means not inspected."""
    size = _numbers(sizes, "sizes")
    if (wrong := size[~np.isfinite(size) | (size < 0)]).size:
        raise InputError.of("pod_input.invalid_size", value=wrong[0])
    sites = _site_numbers(flaws, size)
    named = values if isinstance(values, Mapping) else {"1": values}
    if not named:
        raise InputError.of("pod_input.no_inspector")
    return [_split(str(name), size, column, sites) for name, column in named.items()]


def calls_by_inspector(
    sizes: ArrayLike, calls: ByInspector, flaws: Sequence[Hashable] | None
) -> list[InspectorReadings]:
    """`by_inspector`, for readings that must be 1 or 0."""
    data = by_inspector(sizes, calls, flaws)
    for each in data:
        values = np.concatenate([each.flaws.values, each.blanks.values])
        if (wrong := values[(values != 0) & (values != 1)]).size:
            raise InputError.of("pod_input.invalid_call", inspector=each.name, value=wrong[0])
    return data


def secondary_by_site(
    values: ArrayLike | None, sizes: ArrayLike, flaws: Sequence[Hashable] | None
) -> Floats | None:
    """Validate a secondary parameter's values. A site's number (its first row) indexes them."""
    if values is None:
        return None
    given, size = _numbers(values, "secondary"), _numbers(sizes, "sizes")
    if len(given) != len(size) or not np.isfinite(given[size > 0]).all():
        raise InputError.of("pod_input.secondary_incomplete")
    first = given[_site_numbers(flaws, size)]
    for row in np.flatnonzero((first != given) & (size > 0))[:1]:
        both = first[row], given[row]
        raise InputError.of("pod_input.two_secondary_values", size=size[row], both=both)
    return given


def _split(
    name: str, sizes: Floats, column: ArrayLike, sites: NDArray[np.intp]
) -> InspectorReadings:
    readings = Readings(sizes, _numbers(column, "readings", name), sites)
    if len(readings.values) != len(sizes) or np.isinf(readings.values).any():
        raise InputError.of("pod_input.readings_incomplete", inspector=name, sizes=len(sizes))
    seen = ~np.isnan(readings.values)
    flaws, blanks = readings.where(seen & (sizes > 0)), readings.where(seen & (sizes == 0))
    if not flaws.site_count:
        raise InputError.of("pod_input.no_flaw_read", inspector=name)
    return InspectorReadings(name, flaws, blanks)


def _numbers(values: ArrayLike, argument: str, inspector: str | None = None) -> Floats:
    invalid = partial(
        InputError.of, "pod_input.not_flat_numbers", argument=argument, inspector=inspector
    )
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise invalid(error=str(error)) from None
    if array.ndim != 1:
        raise invalid(error=None, shape=array.shape)
    return array


def _site_numbers(flaws: Sequence[Hashable] | None, sizes: Floats) -> NDArray[np.intp]:
    """For each row, the first row of the same site."""
    if flaws is None:
        return np.arange(len(sizes))
    if len(flaws) != len(sizes):
        raise InputError.of("pod_input.names_incomplete", names=len(flaws), sizes=len(sizes))
    first_row: dict[Hashable, int] = {}
    sites = np.array([first_row.setdefault(f, row) for row, f in enumerate(flaws)], dtype=np.intp)
    for row in np.flatnonzero(sizes[sites] != sizes)[:1].tolist():
        both = sizes[sites[row]], sizes[row]
        raise InputError.of("pod_input.two_sizes", value=str(flaws[row]), both=both)
    return sites
