"""The list of things that a person should look at."""

from collections.abc import Iterable

import polars as pl

from ..ingest.store import Store
from ..schemas.fields import UNIT_FIELDS

REVIEW_TYPES = pl.Schema(
    {"kind": pl.String, "what": pl.String, "source": pl.String, "line": pl.Int64}
)
_FEATURE = pl.concat_str(
    *UNIT_FIELDS, pl.col("feature_id").fill_null("unnamed"), separator=" / ", ignore_nulls=True
)


def review_list(
    rejections: pl.DataFrame,
    rulings: pl.DataFrame,
    rulings_file: str,
    erased: pl.DataFrame,
    vanished: pl.DataFrame,
    quarantined: pl.DataFrame,
) -> pl.DataFrame:
    """Every item, the gravest kinds first."""
    kinds = {
        "quarantined": quarantined.with_columns(what=_quarantined()),
        "vanished": vanished.with_columns(what=_vanished()),
        "erased": erased.sort("source", "line", "what"),
        "unresolved": rejections.filter(outcome="unresolved").with_columns(
            what=pl.format("{}: {}", _FEATURE, "story")
        ),
        "ruling": _rulings(rulings, rejections).with_columns(source=pl.lit(rulings_file)),
    }
    return pl.concat(
        items.with_columns(kind=pl.lit(kind)).select(REVIEW_TYPES.names()).cast(REVIEW_TYPES)
        for kind, items in kinds.items()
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


def _vanished() -> pl.Expr:
    return pl.format(
        "{}: an earlier run read its rejection{} on form {}, which the source no longer shows. "
        "It is not in the counts.",
        _FEATURE,
        pl.when(stage="post_hone").then(pl.lit(" after honing")).otherwise(pl.lit("")),
        pl.col("form_id").fill_null("without id"),
    )


def _rulings(rulings: pl.DataFrame, rejections: pl.DataFrame) -> pl.DataFrame:
    decided = rejections.select("outcome", line="ruling_line").unique("line")
    effect = pl.format("Without the ruling: {}.", pl.col("outcome").str.replace_all("_", " "))
    return rulings.join(decided, "line", "left", maintain_order="left").with_columns(
        what=pl.format(
            "{} is ruled {}{}{}: {}. {}",
            _FEATURE,
            pl.col("decision").str.replace("_", "-"),
            (" by " + pl.col("decided_by")).fill_null(""),
            (" on " + pl.col("decided_on")).fill_null(""),
            pl.col("reason").str.strip_chars_end("."),
            effect.fill_null("Its rejection is not in scope, so the ruling changes nothing."),
        )
    )
