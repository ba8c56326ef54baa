"""Warns of rejections that are no longer crack-like, with no new pass or ruling to explain it."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from ..ingest.store import scan_files
from ..schemas.fields import UNIT_FIELDS
from ..schemas.findings import Finding, InputError, Place
from ..schemas.records import with_all_fields
from ..sql.totals import Counted
from .kept_runs import KeptRun
from .workspace import Workspace

_FEATURE = [*UNIT_FIELDS, "feature"]
_FOLDED = pl.col("feature_id").str.to_lowercase().alias("feature")
# Passes with no form id cannot be told apart, so only their count per feature is compared.
_PASS = [*_FEATURE, "form_id"]


def reversals(counted: Counted, workspace: Workspace) -> Iterator[Finding]:
    """Yield the warnings. They are not errors, as a record or the study may have been corrected."""
    if workspace.previous:
        yield from _cleared_by_an_old_pass(counted, workspace.previous)
    if workspace.start_afresh and workspace.runs and workspace.runs[-1] != workspace.previous:
        with suppress(InputError):
            yield from _forgotten(counted, workspace.runs[-1])


def _no_longer_crack_like(counted: Counted, last: KeptRun) -> pl.DataFrame:
    """The last run's crack-like rejections that are now neither crack-like nor ruled on."""
    nth = pl.int_range(pl.len()).over(_FEATURE).alias("nth")
    was, still = (
        each.with_columns(_FOLDED).with_columns(nth)
        for each in (
            last.table("rejections").filter("crack_like"),
            counted.tally.rejections.filter(
                pl.col("crack_like") | pl.col("decision").is_not_null()
            ),
        )
    )
    return was.join(still, [*_FEATURE, "nth"], "anti", nulls_equal=True)


def _warning(code: str, found: pl.DataFrame, last: KeptRun) -> Iterator[Finding]:
    if found.height:
        first = Place.in_table(*found.select("source", "line").sort("source", "line").row(0))
        yield Finding.warning(code, first, count=found.height, run=last.number)


def _forgotten(counted: Counted, damaged: KeptRun) -> Iterator[Finding]:
    """Warn of a damaged run's crack-like rejections that are now missing.

    The run's table of rejections cannot replace its lost records, but it shows what they rejected.
    """
    damaged.check_unaltered("rejections.parquet")
    return _warning("history.cracks_forgotten", _no_longer_crack_like(counted, damaged), damaged)


def _cleared_by_an_old_pass(counted: Counted, last: KeptRun) -> Iterator[Finding]:
    fewer = _no_longer_crack_like(counted, last).filter(pl.col("outcome") != "cleared")
    now = counted.tally.rejections.filter(pl.col("decision").is_null(), outcome="cleared")
    fallen = now.with_columns(_FOLDED).join(fewer, _FEATURE, "semi", nulls_equal=True)
    if fallen.is_empty():
        return
    passes = counted.events.filter(pl.col("fate").is_in(["reinspection", "rescan"]))
    passes = passes.join(fallen, _FEATURE, "semi", nulls_equal=True).group_by(_PASS).len()
    read = (
        with_all_fields(scan_files(last.ledger_paths()))
        .filter(
            pl.col("serial_number").is_in(fallen["serial_number"].implode()),
            (pl.col("stage") == "post_hone") | (pl.col("fate") == "rescan"),
        )
        .select(*UNIT_FIELDS, "form_id", own=_FOLDED)
        .collect()
    )
    known = (
        passes.join(read, [*UNIT_FIELDS, "form_id"], nulls_equal=True)
        .filter(pl.col("own").is_null() | (pl.col("own") == pl.col("feature")))
        .group_by(_PASS)
        .len("then")
    )
    new = passes.join(known, _PASS, "left", nulls_equal=True).filter(
        pl.col("len") > pl.col("then").fill_null(0)
    )
    found = fallen.join(new, _FEATURE, "anti", nulls_equal=True).unique(_FEATURE)
    yield from _warning("history.old_pass_clears", found, last)
