"""Finds the passes that the condition under `[hone]` could not check, or only seemed to check."""

from collections.abc import Iterator
from dataclasses import dataclass

import duckdb
import polars as pl

from ..schemas.findings import Edit, Finding, Place
from .engine import select
from .rulebook import Rulebook

# A size below the first share of its limit is far from it. The others are then near it if their
# median is above the second, as diameters are, and depths of cut are not. An inch is 25.4 mm.
_FAR, _NEAR = 0.1, 0.75
# The reinspections of rejections that no ruling decides.
_PASSES = """
    select evidence.*, fault, fault is null and clears as clears
    from evidence
    inner join invalid_hone using (record_id)
    inner join (
        select events.record_id, bool_or(outcome = 'cleared') as clears
        from events
        inner join adjudications
            on events.unit = adjudications.unit
                and events.feature is not distinct from adjudications.feature
        where decision is null and verdict in ('pass', 'report')
        group by events.record_id
    ) using (record_id)
    where not is_voided"""


@dataclass(frozen=True)
class HoneDoubts:
    """`unchecked` counts the passes that cleared a rejection, and were not truly checked."""

    warnings: tuple[Finding, ...] = ()
    unchecked: int = 0


def find_hone_doubts(connection: duckdb.DuckDBPyConnection, rulebook: Rulebook) -> HoneDoubts:
    """`connection` holds the tables of the rules on rejections."""
    if (hone := rulebook.hone_condition) is None:
        return HoneDoubts()
    shares = {f"share_{n}": sql for n, sql in enumerate(hone.shares_of_limits)}
    probes = f"unnest({hone.probes}::double[]) as probes (probe)"
    can_fail = f"exists (from {probes} where {hone.is_met_by_probe})"
    is_ever_met = "(select bool_or(is_invalid) from invalid_hone)"
    passes = select(
        connection,
        f"""select
            source, line, fault, clears,
            {"".join(f"{sql} as {name}, " for name, sql in shares.items())}
            {hone.rests_on_a_blank} as rests_on_a_blank,
            {is_ever_met} as is_ever_met,
            {can_fail if hone.is_met_by_probe else is_ever_met} as can_fail
        from ({_PASSES})
        order by source, line""",
    )
    passes = passes.with_columns(is_far=pl.any_horizontal(False, *map(_is_far, shares)))
    is_unchecked = pl.col("is_far") | pl.col("rests_on_a_blank") | ~pl.col("can_fail")
    unchecked = passes.filter("clears", is_unchecked).height
    return HoneDoubts(tuple(_warnings(passes, rulebook)), unchecked)


def _is_far(name: str) -> pl.Expr:
    share = pl.col(name)
    others = share.filter(share >= _FAR).median()
    return ((share < _FAR) & (others >= _NEAR).fill_null(True)).fill_null(False)


def _warnings(passes: pl.DataFrame, rulebook: Rulebook) -> Iterator[Finding]:
    study, clearing = rulebook.study, passes.filter("clears")
    found = {
        "rules.hone_blank": passes.filter(fault="blank"),
        "rules.hone_unreadable": passes.filter(fault="unreadable"),
    }
    # An engineer who attests to the hones has answered these two.
    if not any(each.item == "hone_limits" for each in study.attestations):
        found["rules.hone_far_from_limit"] = clearing.filter("is_far")
        measured = clearing.filter(~pl.col("rests_on_a_blank"))
        if measured.height and not (measured["is_ever_met"] | measured["can_fail"]).any():
            place = rulebook.study_file.place("hone", "invalid")
            never_met = Finding.warning("rules.hone_never_met", place, count=measured.height)
            yield never_met.fixed_by(Edit("set", place.key))
    for code, rows in found.items():
        if rows.height:
            first = Place.in_table(*rows["source", "line"].row(0))
            yield Finding.warning(code, first, count=rows.height, condition=study.hone.invalid)
