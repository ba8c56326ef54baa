"""The rejections that the tests of time count: one event for each cluster, where that is known."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...schemas.tally import Tally
from ..arrays import Flags, Ints
from ..clustering import independent_events
from .clusters import cluster_name
from .timeline import Timeline, ordinals


@dataclass(frozen=True)
class Series:
    """The `days` with inspections, and the inspections and events of each."""

    days: Ints
    inspections: Ints
    events: Ints


class Events:
    """A study's dated rejections, in the clusters of `field`."""

    def __init__(self, tally: Tally, timeline: Timeline, field: str) -> None:
        self._timeline = timeline
        units, dated = tally.units, tally.rejections.drop_nulls("rejected_at")
        self._units = units.select(
            "part_number", "inspections", cluster_name(units, field), day=ordinals(units["day"])
        ).filter(pl.col("inspections") > 0)
        self._rejections = dated.select(
            "part_number",
            "crack_like",
            cluster_name(dated, field),
            day=ordinals(dated["rejected_at"]),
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
        return self._series(
            days, inspections, units, self._rejections.filter(its_own, "crack_like")
        )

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
        """A cluster that lasts for months, as a tool does, can give an event in each bin."""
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
        # A dropped form keeps its rejections and loses its size, so it is taken to be typical.
        sizes = np.where(sizes > 0, sizes, int(np.median(sizes)))
        return independent_events(group_of.astype(np.int64), sizes)
