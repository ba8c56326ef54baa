"""Warns of passes after honing that the study's `[hone] invalid` condition did not truly check.

A size may be blank, unreadable or implausibly small, or the condition may be impossible to meet.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import duckdb
import polars as pl

from ..schemas.findings import Edit, Finding, Place
from .engine import select
from .hone_condition import HoneCondition
from .rule_chain import flag_columns
from .rulebook import Rulebook

# A size below _FAR times its limit is suspect if the other sizes' median is above _NEAR times it,
# which is true of diameters but not of depths of cut. This catches inches given for mm (1/25.4).
# _FAR is over a tenth, so that it also catches an oversize hone with a slipped decimal point.
_FAR, _NEAR = 0.125, 0.75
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
    """The warnings, and how many passes cleared a rejection while effectively `unchecked`."""

    warnings: tuple[Finding, ...] = ()
    unchecked: int = 0


def with_far_sizes(records: pl.DataFrame, rulebook: Rulebook, scratch: Path) -> pl.DataFrame:
    """Add `is_far_from_limit`, which marks a reinspection whose size is implausibly small.

    Each size is compared with all other reinspections, so this must run before units are split up.
    """
    hone = rulebook.hone_condition
    if hone is None or not hone.is_met_by_probe or not (shares := hone.shares_of_limits):
        return records.with_columns(is_far_from_limit=False)
    named = {f"share_{n}": sql for n, sql in enumerate(shares)}
    is_rescan = flag_columns(rulebook.rules).get("is_rescan", pl.lit(False))
    is_pass = ((pl.col("stage") == "post_hone") | is_rescan) & pl.col("run").is_null()
    passes = records.with_row_index("place").filter(is_pass)
    with rulebook.connection(scratch, "passes") as connection:
        connection.register("passes", passes)
        columns = ", ".join(f"{sql} as {name}" for name, sql in named.items())
        sizes = select(connection, f"select place, {columns} from passes where {_can_fail(hone)}")
    is_far = pl.any_horizontal(_is_far(name, is_attested=_is_attested(rulebook)) for name in named)
    places = sizes.filter(is_far)["place"].cast(pl.Int64).implode()
    return records.with_columns(is_far_from_limit=pl.int_range(pl.len()).is_in(places))


def _is_far(name: str, *, is_attested: bool) -> pl.Expr:
    """Where all the sizes are far below the limit, an engineer may attest that they are right."""
    share = pl.col(name)
    others = share.filter(share >= _FAR).median()
    return ((share < _FAR) & (others >= _NEAR).fill_null(not is_attested)).fill_null(False)


def _can_fail(hone: HoneCondition) -> str:
    probes = f"unnest({hone.probes}::double[]) as probes (probe)"
    return f"exists (from {probes} where {hone.is_met_by_probe})"


def _is_attested(rulebook: Rulebook) -> bool:
    return any(each.item == "hone_limits" for each in rulebook.study.attestations)


def find_hone_doubts(connection: duckdb.DuckDBPyConnection, rulebook: Rulebook) -> HoneDoubts:
    """Find the unchecked passes. `connection` holds the tables of the rules on rejections."""
    if (hone := rulebook.hone_condition) is None:
        return HoneDoubts()
    is_ever_met = "(select bool_or(is_invalid) from invalid_hone)"
    passes = select(
        connection,
        f"""select
            source, line, fault, clears,
            {hone.rests_on_a_blank} as rests_on_a_blank,
            {is_ever_met} as is_ever_met,
            {_can_fail(hone) if hone.is_met_by_probe else is_ever_met} as can_fail
        from ({_PASSES})
        order by source, line""",
    )
    is_unchecked = pl.col("rests_on_a_blank") | ~pl.col("can_fail")
    unchecked = passes.filter("clears", is_unchecked).height
    return HoneDoubts(tuple(_warnings(passes, rulebook)), unchecked)


def _warnings(passes: pl.DataFrame, rulebook: Rulebook) -> Iterator[Finding]:
    study, clearing = rulebook.study, passes.filter("clears")
    found = {
        "rules.hone_blank": passes.filter(fault="blank"),
        "rules.hone_unreadable": passes.filter(fault="unreadable"),
        "rules.hone_far_from_limit": passes.filter(fault="far"),
    }
    if not _is_attested(rulebook):
        measured = clearing.filter(~pl.col("rests_on_a_blank"))
        if measured.height and not (measured["is_ever_met"] | measured["can_fail"]).any():
            place = rulebook.study_file.place("hone", "invalid")
            never_met = Finding.warning("rules.hone_never_met", place, count=measured.height)
            yield never_met.fixed_by(Edit("set", place.key))
    for code, rows in found.items():
        if rows.height:
            first = Place.in_table(*rows["source", "line"].row(0))
            yield Finding.warning(code, first, count=rows.height, condition=study.hone.invalid)
