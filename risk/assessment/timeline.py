"""Lays the inspections and rejections of a tally out on days and bins."""

from datetime import date

import numpy as np
import polars as pl

from ...schemas.tally import Tally
from ..arrays import Ints
from .result import Bin

_MOST_BINS = 400
# Inspections are stray if they are this few, and this far from the rest.
_STRAY_SHARE, _STRAY_DAYS = 0.05, 2 * 365
_EPOCH = date(1970, 1, 1).toordinal()


class Timeline:
    """Counts for each day with inspections, and for each bin that holds such a day.

    Bins start on the first day that is not stray. They are widened, by doubling, only if there
    would be over 400. A rejection stands on the nearest such day, in its own bin if it can.
    """

    def __init__(self, tally: Tally, bin_days: int) -> None:
        daily = tally.daily.filter(pl.col("inspections") > 0)
        self.days = ordinals(daily["day"])
        self.inspections = daily["inspections"].to_numpy().astype(np.int64)
        self.first_day, self.last_day = _day(self.days[0]), _day(self.days[-1])
        self._main = _main_span(self.days, self.inspections)
        self.features_per_day = self.inspections.sum().item() / (self._main[1] - self._main[0] + 1)
        self.bin_days = bin_days
        while len(np.unique(self._bin_of(self.days))) > _MOST_BINS:
            self.bin_days *= 2
        self._numbers, firsts = np.unique(self._bin_of(self.days), return_index=True)

        dated = tally.rejections.select("rejected_at", "crack_like").drop_nulls("rejected_at")
        when, crack_like = ordinals(dated["rejected_at"]), dated["crack_like"].to_numpy()
        places = self.nearest(when, self.days)
        self.crack_like_days = when[crack_like]
        self.crack_like = np.bincount(places[crack_like], minlength=len(self.days))
        self.undated = tally.counts.crack_like - int(crack_like.sum())
        self.moved = int((self._bin_of(self.days[places]) != self._bin_of(when))[crack_like].sum())
        initial = np.bincount(places, minlength=len(self.days))
        columns = (self.inspections, daily["reported"].to_numpy(), initial, self.crack_like)
        totals = [np.add.reduceat(c.astype(np.int64), firsts).tolist() for c in columns]
        self.bins = tuple(map(self._bin, self._numbers.tolist(), *totals))

    def _bin_of(self, days: Ints) -> Ints:
        return (days - self._main[0]) // self.bin_days

    def _bin(self, number: int, inspections: int, reported: int, initial: int, cracks: int) -> Bin:
        first = self._main[0] + number * self.bin_days
        last = first + self.bin_days - 1
        stray = last < self._main[0] or first > self._main[1]
        return Bin(_day(first), _day(last), inspections, reported, initial, cracks, stray)

    def bin_places(self, days: Ints) -> Ints:
        """The place in `bins` of each of these days, which all have inspections."""
        return np.searchsorted(self._numbers, self._bin_of(days))

    def nearest(self, when: Ints, days: Ints) -> Ints:
        """The place in `days` on which each rejection stands."""
        after = np.minimum(np.searchsorted(days, when), len(days) - 1)
        before = np.maximum(after - 1, 0)

        def distance(places: Ints) -> Ints:
            elsewhere = self._bin_of(days[places]) != self._bin_of(when)
            return np.asarray(abs(days[places] - when) + elsewhere * self.bin_days)

        return np.where(distance(before) <= distance(after), before, after)


def _main_span(days: Ints, inspections: Ints) -> tuple[int, int]:
    share_so_far = (np.cumsum(inspections) / inspections.sum())[:-1]
    gaps = np.diff(days) > _STRAY_DAYS
    first = days[1:][gaps & (share_so_far <= _STRAY_SHARE)].max(initial=days[0])
    last = days[:-1][gaps & (share_so_far >= 1 - _STRAY_SHARE)].min(initial=days[-1])
    return int(first), int(last)


def ordinals(moments: pl.Series) -> Ints:
    """Days as `date.toordinal` numbers them."""
    return np.asarray(moments.cast(pl.Date).cast(pl.Int64).to_numpy() + _EPOCH)


def _day(ordinal: int) -> date:
    return date.fromordinal(min(max(int(ordinal), 1), date.max.toordinal()))
