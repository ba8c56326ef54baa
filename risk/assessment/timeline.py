"""Bins the counts by day and period, and groups clustered cracks into independent events."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from ...schemas.tally import Tally
from ..arrays import Flags, Ints
from ..assumptions import independent_events
from .groups import cluster_name
from .result import Bin

_MAX_BINS = 400
# Inspections are stray (date outliers) if they are at most this share, and this far from the rest.
_STRAY_SHARE, _STRAY_DAYS = 0.05, 2 * 365
_EPOCH = date(1970, 1, 1).toordinal()


class Timeline:
    """Inspection and rejection counts for each day with inspections, and for bins of those days.

    Bins start on the first day that is not stray. Their width doubles until there are at most 400.
    Each rejection is assigned to the nearest day with inspections, in its own bin if possible.
    """

    def __init__(self, tally: Tally, bin_days: int) -> None:
        daily = tally.daily.filter(pl.col("inspections") > 0)
        self.days = _ordinals(daily["day"])
        self.inspections = daily["inspections"].to_numpy().astype(np.int64)
        self.first_day, self.last_day = _day(self.days[0]), _day(self.days[-1])
        self._span = _main_span(self.days, self.inspections)
        self.features_per_day = self.inspections.sum().item() / (self._span[1] - self._span[0] + 1)
        self.bin_days = bin_days
        while len(np.unique(self._bin_of(self.days))) > _MAX_BINS:
            self.bin_days *= 2
        self._numbers, firsts = np.unique(self._bin_of(self.days), return_index=True)

        dated = tally.rejections.select("rejected_at", "crack_like").drop_nulls("rejected_at")
        when, crack_like = _ordinals(dated["rejected_at"]), dated["crack_like"].to_numpy()
        places = self.nearest(when, self.days)
        self._crack_days = when[crack_like]
        self.crack_like = np.bincount(places[crack_like], minlength=len(self.days))
        self.undated = tally.counts.crack_like - int(crack_like.sum())
        self.moved = int((self._bin_of(self.days[places]) != self._bin_of(when))[crack_like].sum())
        initial = np.bincount(places, minlength=len(self.days))
        columns = (self.inspections, daily["reported"].to_numpy(), initial, self.crack_like)
        totals = [np.add.reduceat(c.astype(np.int64), firsts).tolist() for c in columns]
        self.bins = tuple(map(self._bin, self._numbers.tolist(), *totals))

    def _bin_of(self, days: Ints) -> Ints:
        return (days - self._span[0]) // self.bin_days

    def _bin(self, number: int, inspections: int, reported: int, initial: int, cracks: int) -> Bin:
        first = self._span[0] + number * self.bin_days
        last = first + self.bin_days - 1
        stray = last < self._span[0] or first > self._span[1]
        return Bin(_day(first), _day(last), inspections, reported, initial, cracks, stray)

    def counts_until(self, day: date) -> tuple[int, int]:
        """The dated crack-like rejections and the inspections, up to and including a day."""
        end = day.toordinal()
        x, n = (self._crack_days <= end).sum(), self.inspections[self.days <= end].sum()
        return int(x), int(n)

    def bin_places(self, days: Ints) -> Ints:
        """The index in `bins` of each of these days, which all have inspections."""
        return np.searchsorted(self._numbers, self._bin_of(days))

    def nearest(self, when: Ints, days: Ints) -> Ints:
        """For each date in `when`, the index of the nearest of `days`, preferring the same bin."""
        after = np.minimum(np.searchsorted(days, when), len(days) - 1)
        before = np.maximum(after - 1, 0)

        def distance(places: Ints) -> Ints:
            elsewhere = self._bin_of(days[places]) != self._bin_of(when)
            return np.asarray(abs(days[places] - when) + elsewhere * self.bin_days)

        return np.where(distance(before) <= distance(after), before, after)


@dataclass(frozen=True)
class Series:
    """The `days` with inspections, and the inspections and events of each."""

    days: Ints
    inspections: Ints
    events: Ints


class Events:
    """Reduces dated rejections to independent events (one per `field` cluster) for testing."""

    def __init__(self, tally: Tally, timeline: Timeline, field: str) -> None:
        self._timeline = timeline
        units, dated = tally.units, tally.rejections.drop_nulls("rejected_at")
        self._units = units.select(
            "part_number", "inspections", cluster_name(units, field), day=_ordinals(units["day"])
        ).filter(pl.col("inspections") > 0)
        self._rejections = dated.select(
            "part_number",
            "crack_like",
            cluster_name(dated, field),
            day=_ordinals(dated["rejected_at"]),
        )

    def pooled(self, *, crack_like: bool) -> Series:
        """All parts together: the crack-like rejections, or all the initial ones."""
        found = self._rejections.filter("crack_like") if crack_like else self._rejections
        return self._series(self._timeline.days, self._timeline.inspections, self._units, found)

    def testable_parts(self) -> list[str | None]:
        """The part numbers with two or more crack-like rejections, those with the most first."""
        counts = self._rejections.filter("crack_like").group_by("part_number").len()
        inspected = counts.join(self._units, "part_number", "semi", nulls_equal=True)
        ranked = inspected.filter(pl.col("len") > 1).sort(-pl.col("len").cast(int), "part_number")
        return ranked["part_number"].to_list()

    def of_part(self, part_number: str | None) -> Series:
        """One part number's crack-like rejections, on the days that it was inspected."""
        its_own = pl.col("part_number").eq_missing(part_number)
        units = self._units.filter(its_own)
        daily = units.group_by("day").agg(pl.sum("inspections").cast(pl.Int64)).sort("day")
        days, inspections = (column.to_numpy() for column in daily)
        cracks = self._rejections.filter(its_own, "crack_like")
        return self._series(days, inspections, units, cracks)

    def _series(
        self, days: Ints, inspections: Ints, units: pl.DataFrame, found: pl.DataFrame
    ) -> Series:
        found = found.sort("day", "cluster")
        places = self._timeline.nearest(found["day"].to_numpy(), days)
        is_event = found["cluster"].is_null().to_numpy().copy()
        if not is_event.all():
            known = found.with_columns(day=days[places]).drop_nulls("cluster")
            is_event[~is_event] = self._independent(units.drop_nulls("cluster"), known)
        return Series(days, inspections, np.bincount(places[is_event], minlength=len(days)))

    def _independent(self, units: pl.DataFrame, found: pl.DataFrame) -> Flags:
        """Flag the rejections that count as events. A long-lived cluster can give one per bin."""
        keys = ("cluster", "bin")
        units, found = (
            frame.with_columns(bin=self._timeline.bin_places(frame["day"].to_numpy()))
            for frame in (units, found)
        )
        both = pl.concat([units, found], how="diagonal_relaxed")
        groups = both.group_by(keys).agg(pl.min("day"), pl.sum("inspections").cast(pl.Int64))
        groups = groups.sort("day", "cluster").with_row_index()
        group_of = found.join(groups, keys, maintain_order="left")["index"].to_numpy()
        sizes = groups["inspections"].to_numpy()
        # A dropped form has rejections but no inspections, so its group gets the median size.
        sizes = np.where(sizes > 0, sizes, int(np.median(sizes)))
        return independent_events(group_of.astype(np.int64), sizes)


def _main_span(days: Ints, inspections: Ints) -> tuple[int, int]:
    """The first and last day that are not stray."""
    share_so_far = (np.cumsum(inspections) / inspections.sum())[:-1]
    gaps = np.diff(days) > _STRAY_DAYS
    first = days[1:][gaps & (share_so_far <= _STRAY_SHARE)].max(initial=days[0])
    last = days[:-1][gaps & (share_so_far >= 1 - _STRAY_SHARE)].min(initial=days[-1])
    return int(first), int(last)


def _ordinals(moments: pl.Series) -> Ints:
    """Days as `date.toordinal` numbers them."""
    return np.asarray(moments.cast(pl.Date).cast(pl.Int64).to_numpy() + _EPOCH)


def _day(ordinal: int) -> date:
    return date.fromordinal(min(max(int(ordinal), 1), date.max.toordinal()))
