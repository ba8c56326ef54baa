"""Finds rejections that earlier runs read but the sources no longer show, so they still count.

It also makes sure that adding these remembered records never lowers x, the count of cracks.
"""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ..ingest.rulings import Rulings
from ..schemas.records import stored_fields
from .engine import select
from .hone_doubts import with_far_sizes
from .judge_records import scope_masks
from .judge_rejections import judge_rejections
from .rule_chain import bits_of, flag_columns
from .rulebook import Rulebook

# Marks an earlier record that was only partly parsed, so that its blanks mean "not known".
IS_PARTIAL = "is_partial"
_SAME_FORM = ("form_id", "stage", "feature")
_UNIT = ("part_number", "serial_or_form", "feature_group")
_SAME_RECORD = (*_SAME_FORM, *_UNIT, "nth")
_MAY_BE_FILLED_IN = ("part_number", "serial_number", "feature_group")
_MAY_BE_UNKNOWN = ("form_id", "feature", *_MAY_BE_FILLED_IN)
_IS_COMPLETE_HONE = (
    (pl.col("stage") == "post_hone")
    & (pl.col("status") == "complete")
    & pl.col("inspected_at").is_not_null()
    & pl.col("problem").is_null()
)
_IS_REMEMBERED = pl.col("run").is_not_null()


def no_longer_shown(
    nights: Sequence[pl.DataFrame], present: pl.DataFrame, rulebook: Rulebook, scratch: Path
) -> pl.DataFrame:
    """Find earlier records whose rejections today's records lack, and apply today's scope rules.

    Invalid hones that are gone are returned too. Each frame in `nights` is compared separately,
    since the same row may be in several.
    """
    blank = present.clear().with_columns(pl.lit(False).alias(IS_PARTIAL), night=0)
    numbered = (records.with_columns(night=number) for number, records in enumerate(nights))
    old = pl.concat([blank, *numbered], how="diagonal_relaxed").select(blank.columns)
    old = old.cast(blank.schema).with_columns(
        pl.col(IS_PARTIAL).fill_null(False), problem=pl.lit(None, pl.String)
    )
    hones = _invalid_hones_lost(old, present, rulebook, scratch)
    old = old.filter(pl.col("rejections") > 0)
    if old.is_empty():
        return hones
    old = old.with_columns(scope_masks(old.drop("serial_or_form"), rulebook, scratch))
    new = _comparable(present.filter(pl.col("rejections") > 0), rulebook)
    lost = pl.concat(_lost(_comparable(each, rulebook), new) for each in old.partition_by("night"))
    # Rows with no form id add up, so two nights' copies of one must not be told apart.
    fields = pl.struct(stored_fields(rulebook.study.mapped_fields))
    content = pl.when(pl.col("form_id").is_not_null()).then(fields).alias("content")
    same = pl.struct(*_SAME_RECORD, "rejections", "ids", "out_by", content)
    order = (pl.col("reading").is_not_null(), -pl.col("run"), -pl.col("reading"), "source", "line")
    lost = lost.sort(order).filter(same.is_first_distinct()).select(present.columns)
    return pl.concat([lost, hones], how="vertical_relaxed")


def _invalid_hones_lost(
    old: pl.DataFrame, present: pl.DataFrame, rulebook: Rulebook, scratch: Path
) -> pl.DataFrame:
    """Find earlier passes that today's hone condition calls invalid, and that are now gone.

    A pass is gone if today's records no longer let the condition check it. A pass whose size was
    corrected is judged by the new size.
    """
    old = old.filter(_IS_COMPLETE_HONE, ~pl.col(IS_PARTIAL), rejections=0)
    if (hone := rulebook.hone_condition) is None or old.is_empty():
        return present.clear()

    def where(records: pl.DataFrame, condition: str) -> pl.DataFrame:
        with rulebook.connection(scratch, "hones") as connection:
            connection.register("hones", records)
            found = select(connection, f"select try({condition}) is true from hones")
        return records.filter(found.to_series())

    if (invalid := where(old, hone.answer)).is_empty():
        return present.clear()
    invalid = invalid.with_columns(scope_masks(invalid.drop("serial_or_form"), rulebook, scratch))
    in_scope = flag_columns(rulebook.rules)["is_in_scope"]
    today = with_far_sizes(present, rulebook, scratch).filter(_IS_COMPLETE_HONE, in_scope)
    is_checked = f"({hone.answer}) or (not ({hone.answer}) and not is_far_from_limit)"
    day = pl.when(pl.col("form_id").is_null()).then(pl.col("inspected_at").dt.date())
    same = pl.struct("form_id", *_UNIT, pl.col("feature_id").str.to_lowercase(), day=day)
    shown = where(today, is_checked).select(same=same).unnest("same")
    keyed = invalid.filter(in_scope).sort("run", "source", "line").filter(same.is_last_distinct())
    keys = keyed.select(same=same).unnest("same").with_row_index("place")
    lost = keys.join(shown, shown.columns, "anti", nulls_equal=True)["place"].sort()
    return keyed[lost].select(present.columns)


def _comparable(records: pl.DataFrame, rulebook: Rulebook) -> pl.DataFrame:
    flags, scope_bits = flag_columns(rulebook.rules), bits_of(rulebook.scope_rules, rulebook.rules)
    keyed = records.with_columns(
        out_by=pl.when(flags["is_in_scope"]).then(0).otherwise(pl.col("applies") & scope_bits),
        is_copy=flags["is_superseded"] & pl.col("form_id").is_null(),
        feature=pl.col("feature_id").str.to_lowercase(),
        ids=pl.col("rejected_ids").fill_null([]).list.eval(pl.element().str.to_lowercase()),
    )
    # Without a form id, rows that say the same can only be matched one for one.
    nth = pl.int_range(pl.len()).over(*_SAME_FORM, *_UNIT, "inspected_at", "rejections")
    return keyed.filter(~pl.col("is_copy")).with_columns(
        nth=pl.when(pl.col("form_id").is_null()).then(pl.struct("inspected_at", nth=nth))
    )


def _lost(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """One night's records that are missing today, both as they were and with a blank filled in."""
    lost = _not_shown(old, new, _SAME_RECORD)
    arrived = new.join(old, _SAME_RECORD, "anti", nulls_equal=True)
    kinds = [pl.col(name).is_null().alias(f"{name} is blank") for name in _MAY_BE_UNKNOWN]
    groups = lost.group_by(*kinds, pl.col("inspected_at").is_null().alias("undated"), IS_PARTIAL)
    still = [_not_filled_in(alike.select(lost.columns), arrived) for _, alike in groups]
    return pl.concat([lost.clear(), *still])


def _not_filled_in(old: pl.DataFrame, arrived: pl.DataFrame) -> pl.DataFrame:
    """The `old` records, all blank in the same fields, with no one-to-one match in `arrived`."""
    first = old.row(0, named=True)
    if first[IS_PARTIAL]:
        keys = [name for name in _MAY_BE_UNKNOWN if first[name] is not None]
    elif first["form_id"] is not None:
        keys = [*_SAME_FORM, *(name for name in _MAY_BE_FILLED_IN if first[name] is not None)]
    else:
        return old
    if first["inspected_at"] is None:
        arrived = arrived.with_columns(inspected_at=pl.lit(None, old["inspected_at"].dtype))
    elif first["form_id"] is None:
        keys.append("inspected_at")
    keys.append("any")  # A join needs a key, even where the records have nothing but blanks.
    which = pl.struct(*_SAME_RECORD).rank("dense").over(keys)
    offered = arrived.with_columns(any=0).with_columns(records=which.max().over(keys))
    compared = dict.fromkeys([*keys, "rejections", "ids", "inspected_at", "out_by", "records"])
    numbered = old.with_columns(any=0).with_columns(which=which)
    enough = pl.col("which") <= pl.col("records")
    return _not_shown(numbered, offered.select(*compared).unique(), keys, enough).select(
        old.columns
    )


def _not_shown(
    old: pl.DataFrame, new: pl.DataFrame, keys: Sequence[str], *also: pl.Expr
) -> pl.DataFrame:
    """The `old` records that no `new` record still shows.

    A match must reject at least as much, be dated no earlier, and fall under no new scope rule. A
    record that has lost its date is no match, since the next edit might give it an earlier date.
    """
    numbered, then = old.with_row_index("place"), pl.col("inspected_at")
    now = pl.col("inspected_at" if "inspected_at" in keys else "inspected_at_now")
    shown = numbered.join(new, keys, nulls_equal=True, suffix="_now").filter(
        pl.col("rejections_now") >= pl.col("rejections"),
        pl.col("ids").list.set_difference("ids_now").list.len() == 0,
        then.is_null() | (now >= then),
        ((pl.col("out_by_now") & ~pl.col("out_by")) == 0) | pl.col(IS_PARTIAL),
        *also,
    )
    return numbered.join(shown, "place", "anti").drop("place")


def never_lowering(evidence: pl.DataFrame, rulebook: Rulebook, scratch: Path) -> pl.DataFrame:
    """Drop any remembered evidence that would make x lower than it is with no run history.

    A remembered rejection can excuse one of today's: it may lie outside the window and so take a
    failed hone with it, or bring a late pass within the time limit. Instead of listing every such
    case, this judges the units with and without the remembered records. It ignores the rulings, so
    that the evidence behind a ruling does not depend on that ruling.
    """
    unit = pl.struct(*_UNIT, pl.col("serial_number").is_null()).rank("dense").cast(pl.Int64)
    numbered = evidence.with_columns(_unit=unit)
    is_mixed = (_IS_REMEMBERED.any() & ~_IS_REMEMBERED.all()).over("_unit")
    mixed = numbered.filter(is_mixed)
    if mixed.is_empty():
        return evidence
    fresh = mixed.filter(~_IS_REMEMBERED)
    by_feature = _cracks([mixed, fresh], rulebook, scratch).group_by("_unit", "feature")
    excused = by_feature.agg(lower=pl.sum("choice") > (pl.col("choice") == 0).sum()).filter("lower")
    if excused.is_empty():
        return evidence
    # A named feature is judged by itself. Unnamed ones are judged with all the rest of their unit.
    trimmed = _without_features(mixed, excused.drop_nulls("feature"))
    in_scope = trimmed.filter(~_IS_REMEMBERED | flag_columns(rulebook.rules)["is_in_scope"])
    choices = [trimmed, in_scope, fresh]
    totals = _cracks(choices, rulebook, scratch).group_by("_unit", "choice").len()
    best = totals.sort("len", "choice", descending=[True, False]).unique("_unit", keep="first")
    best = best.join(excused, "_unit", "semi")
    chosen = (
        records.join(best.filter(choice=number), "_unit", "semi", maintain_order="left")
        for number, records in enumerate(choices)
    )
    others = numbered.join(best, "_unit", "anti", maintain_order="left")
    return pl.concat([others, *chosen]).drop("_unit")


def _cracks(choices: Sequence[pl.DataFrame], rulebook: Rulebook, scratch: Path) -> pl.DataFrame:
    """The crack-like rejections under each `choice` of evidence, judged as separate units."""
    apart = pl.concat(
        records.with_columns(serial_or_form=(pl.col("_unit") * len(choices) + number).cast(str))
        for number, records in enumerate(choices)
    )
    found = judge_rejections(apart.drop("_unit"), Rulings().own, rulebook, scratch).rejections
    name = pl.col("serial_number").cast(pl.Int64)
    return found.filter("crack_like").select(
        _unit=name // len(choices),
        choice=name % len(choices),
        feature=pl.col("feature_id").str.to_lowercase(),
    )


def _without_features(records: pl.DataFrame, features: pl.DataFrame) -> pl.DataFrame:
    """Remove these features of each unit from the rejections of the remembered records."""
    listed = features.group_by("_unit").agg(_left_out="feature")
    ids = pl.col("rejected_ids")
    is_left_out = ids.str.to_lowercase().is_in(pl.col("_left_out").fill_null([]))
    numbered = records.with_row_index("_row")
    taken = (
        numbered.filter(_IS_REMEMBERED)
        .join(listed, "_unit")
        .explode("rejected_ids")
        .filter(is_left_out)
        .group_by("_row")
        .agg(_taken=ids)
    )
    gone = pl.col("_taken").fill_null([])
    return (
        numbered.join(taken, "_row", "left", maintain_order="left")
        .with_columns(ids.list.set_difference(gone), pl.col("rejections") - gone.list.len())
        .filter(pl.col("_taken").is_null() | (pl.col("rejections") > 0))
        .select(records.columns)
    )
