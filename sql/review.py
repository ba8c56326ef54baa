"""Builds the review list: the rejections, rulings and records that an engineer should check."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl
import polars.selectors as cs

from ..ingest.rulings import FEATURE_COLUMNS
from ..ingest.store import Store
from ..schemas.fields import UNIT_FIELDS
from ..schemas.judged_tables import NEEDS_A_RULING
from ..schemas.records import with_all_fields
from ..schemas.tally import ReviewItem
from .voids import RECORD_KEYS

REVIEW_TYPES = pl.Schema(
    {
        "kind": pl.String,
        "what": pl.String,
        "source": pl.String,
        "line": pl.Int64,
        **dict.fromkeys(FEATURE_COLUMNS, pl.String),
    }
)
_FEATURE = pl.concat_str(
    *UNIT_FIELDS, pl.col("feature_id").fill_null("unnamed"), separator=" / ", ignore_nulls=True
)
_RULED = pl.format(
    "{}{}{}: {}.",
    pl.col("decision").str.replace("_", "-"),
    (" by " + pl.col("decided_by")).fill_null(""),
    (" on " + pl.col("decided_on")).fill_null(""),
    pl.col("reason").str.strip_chars_end("."),
)
_STALE = {
    "rejected_since": "the feature was rejected after the date of the ruling",
    "read_since": "a record that rejects it was added, or changed its form or date, afterwards",
    "changed": "its records have changed since the review workbook was written",
    "in_doubt": "it was rejected more than once, and no dates show that the ruling came last",
}


@dataclass(frozen=True)
class ToReview:
    """What the review workbook shows.

    `rejections` also has each one's `all_records` and `tickets`. `records` has the passing records
    with a doubtful remark: `source`, `line`, `what`, and the columns by which a ruling voids one.
    """

    rejections: pl.DataFrame
    records: pl.DataFrame


def with_tickets(rejections: pl.DataFrame, texts: pl.DataFrame) -> pl.DataFrame:
    """The rejections in their order, each with the text of its `tickets`."""
    feature, keys = pl.col("feature_id").str.to_lowercase(), [*UNIT_FIELDS, "feature"]
    by_feature = texts.select(*UNIT_FIELDS, "tickets", feature=feature).unique(keys)
    return rejections.with_columns(feature=feature).join(
        by_feature, keys, "left", nulls_equal=True, maintain_order="left"
    )


def remarked_records(
    remarks: Sequence[ReviewItem], ledger: Iterable[str], store: Store
) -> pl.DataFrame:
    """Look up the record of each remark. Voided records are dropped, as they need no review."""
    types = {"source": pl.String(), "line": pl.Int64(), "what": pl.String()}
    items = pl.DataFrame([(e.source, e.line, e.what) for e in remarks], types, orient="row")
    parts = [with_all_fields(store.scan("ledger", part)) for part in ledger if remarks]
    place = ["source", "line"]
    every = pl.concat(parts or [with_all_fields(items.lazy()).with_columns(fate=pl.lit(""))])
    records = (
        every.with_columns(inspected_on=pl.col("inspected_at").dt.date())
        .filter(pl.col("line").is_in(items["line"].implode()))
        .select(*place, "fate", *RECORD_KEYS)
        .unique(place, keep="first")
        .collect()
    )
    found = items.join(records, place, "left", maintain_order="left")
    return found.filter(pl.col("fate").ne_missing("voided")).drop("fate")


def review_list(
    rejections: pl.DataFrame,
    rulings: pl.DataFrame,
    idle_tickets: pl.DataFrame,
    quarantined: pl.DataFrame,
    remarked: pl.DataFrame,
    voids: pl.DataFrame,
) -> pl.DataFrame:
    """Build the list, most serious kinds first. `rulings` are those that match a rejection."""
    described = rejections.with_columns(what=pl.format("{}: {}", _FEATURE, "story"))
    kinds = {
        "quarantined": quarantined.with_columns(what=_quarantined()),
        **{kind: described.filter(needed) for kind, needed in NEEDS_A_RULING.items()},
        "remark": remarked,
        "ticket": _idle_tickets(idle_tickets),
        "ruling": pl.concat([_rulings(rulings, rejections), _voids(voids)], how="diagonal"),
    }
    items = [found.with_columns(kind=pl.lit(kind)) for kind, found in kinds.items()]
    return pl.concat(
        [
            REVIEW_TYPES.to_frame(),
            *(each.select(cs.by_name(REVIEW_TYPES, require_all=False)) for each in items),
        ],
        how="diagonal_relaxed",
    )


def quarantined_records(ledger: Iterable[str], store: Store) -> pl.DataFrame:
    """The quarantined records of these ledger parts."""
    types = {
        **dict.fromkeys(("source", "form_id", "problem"), pl.String()),
        **dict.fromkeys(("line", "rejections"), pl.Int64()),
    }
    parts = [
        store.scan("ledger", part).filter(fate="quarantined").select(*types) for part in ledger
    ]
    found = pl.concat([pl.LazyFrame(schema=types), *parts]).collect()
    return found.sort(pl.col("rejections") == 0, "source", "line")


def _quarantined() -> pl.Expr:
    effect = pl.when(pl.col("rejections") > 0).then(
        pl.format(
            "Rejections that it shows or might hide, counted as unresolved: {}.", "rejections"
        )
    )
    return pl.format(
        "Form {} is set aside: {} {}",
        pl.col("form_id").fill_null("without id"),
        "problem",
        effect.otherwise(pl.lit("It shows no rejection.")),
    )


def _idle_tickets(tickets: pl.DataFrame) -> pl.DataFrame:
    why = pl.when(pl.col("decision").is_null()).then(pl.lit("decides nothing"))
    what = pl.format(
        "The ticket on {} {}, so it changes nothing. {}",
        _FEATURE,
        why.otherwise(pl.lit("cannot be matched to a rejection")),
        pl.when(pl.col("decision").is_not_null()).then("hint").fill_null(""),
    )
    key = ["source", "line", *FEATURE_COLUMNS]
    return tickets.unique(key).sort(key).with_columns(what=what.str.strip_chars())


def _rulings(rulings: pl.DataFrame, rejections: pl.DataFrame) -> pl.DataFrame:
    decided = rejections.select("outcome", "ruling_id").unique("ruling_id")
    effect = pl.format(
        "Without the ruling, its outcome is {}.", pl.col("outcome").str.replace_all("_", " ")
    )
    stale = pl.format(
        "The ruling is stale, and clears nothing: {}.",
        pl.col("cause").replace_strict(_STALE, default=None),
    )
    idle = "The ruling changes nothing: its rejection is out of scope, or another decides it."
    return rulings.join(decided, "ruling_id", "left", maintain_order="left").with_columns(
        what=pl.format(
            "{} is ruled {} {}", _FEATURE, _RULED, pl.coalesce(effect, stale, pl.lit(idle))
        )
    )


def _voids(voids: pl.DataFrame) -> pl.DataFrame:
    named = pl.concat_str(list(RECORD_KEYS), separator=" / ", ignore_nulls=True)
    effect = "Records that it voids: {}. They add no inspections, and their passes clear nothing."
    what = pl.format(f"{{}} is ruled {{}} {effect}", named, _RULED, "records")
    return voids.with_columns(what=what)
