"""Notices a source that has stopped receiving inspections."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from ..history.kept_runs import KeptRun
from ..schemas.study.study_file import Study


def stale_sources(study: Study, run: KeptRun) -> Iterator[str]:
    """A sentence for each source whose newest inspection is older than its `stale_after_days`.

    A date in the future is a typing error, and is no sign that the source is alive.
    """
    today = datetime.now(ZoneInfo(study.settings.timezone)).date()
    for index, source in enumerate(study.sources):
        if not source.stale_after_days:
            continue
        # A plant's clock may be a day ahead of the study's.
        newest, latest = _newest_days(run, index, until=today + timedelta(days=1))
        if newest and (today - newest).days <= source.stale_after_days:
            continue
        which = f"Source {index + 1} ({source.path or source.table or 'a query'})"
        when = f"after {newest}, which is more than {source.stale_after_days:g} days ago"
        future = f" Dates in the future, as late as {latest}, do not count." * (latest != newest)
        yield f"{which} has no inspection {when if newest else 'dated today or earlier'}.{future}"


def _newest_days(run: KeptRun, index: int, until: date) -> tuple[date | None, date | None]:
    """The day of the source's newest record up to `until`, and of its newest at all."""
    inputs = (stored for stored in run.manifest.inputs if stored.source == index)
    labels = [stored.label(table) for stored in inputs for table in stored.tables]
    day = pl.col("inspected_at").dt.date()
    days = pl.concat(
        run.store.scan("ledger", part).filter(pl.col("source").is_in(labels)).select(day.unique())
        for part in run.manifest.ledger
    )
    day = pl.col("inspected_at")
    newest, latest = days.select(day.filter(day <= until).max(), latest=day.max()).collect().row(0)
    return newest, latest
