"""Builds the review list: the rejections, rulings and records that an engineer should check."""

from collections.abc import Iterable

import polars as pl
import polars.selectors as cs

from ..ingest.rulings import FEATURE_COLUMNS
from ..ingest.store import Store
from ..schemas.fields import UNIT_FIELDS
from ..schemas.judged_tables import NEEDS_A_RULING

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


def review_list(
    rejections: pl.DataFrame,
    rulings: pl.DataFrame,
    idle_tickets: pl.DataFrame,
    quarantined: pl.DataFrame,
) -> pl.DataFrame:
    """Every item, the gravest kinds first. `rulings` are those that match, by their `ruling_id`."""
    described = rejections.with_columns(what=pl.format("{}: {}", _FEATURE, "story"))
    kinds = {
        "quarantined": quarantined.with_columns(what=_quarantined()),
        **{kind: described.filter(needed) for kind, needed in NEEDS_A_RULING.items()},
        "ticket": _idle_tickets(idle_tickets),
        "ruling": _rulings(rulings, rejections),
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
    why = pl.when(pl.col("decision").is_null()).then(pl.lit("has no decision"))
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
    idle = (
        "The ruling changes nothing: its rejection is out of scope, has had another outcome since, "
        "or is decided by another ruling."
    )
    return rulings.join(decided, "ruling_id", "left", maintain_order="left").with_columns(
        what=pl.format(
            "{} is ruled {}{}{}: {}. {}",
            _FEATURE,
            pl.col("decision").str.replace("_", "-"),
            (" by " + pl.col("decided_by")).fill_null(""),
            (" on " + pl.col("decided_on")).fill_null(""),
            pl.col("reason").str.strip_chars_end("."),
            effect.fill_null(idle),
        )
    )
