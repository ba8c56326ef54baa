"""Matches rejections: to the rulings made on them, and to those that earlier runs read."""

from collections.abc import Iterable, Sequence

import polars as pl

from ..ingest.store import Shelf, Store
from ..schemas import Problem
from ..schemas.errors import quote
from ..schemas.fields import UNIT_FIELDS
from ..schemas.records import SERIAL_OR_FORM, with_all_fields
from .rule_table import fates_in_scope

CALL_TYPES = pl.Schema(
    {
        **dict.fromkeys(("form_id", "stage", "feature", "feature_id", *UNIT_FIELDS), pl.String),
        "rejections": pl.Int64,
        "source": pl.String,
        "line": pl.Int64,
    }
)
_SAME_CALL = ("form_id", "stage", "feature")
SAME_REJECTION = (*UNIT_FIELDS, "feature", "nth")


def numbered_rejections(rejections: pl.DataFrame) -> pl.DataFrame:
    """A result's rejections with the keys that match them across runs. Unnamed ones go by order."""
    keyed = rejections.with_columns(feature=pl.col("feature_id").str.to_lowercase())
    return keyed.with_columns(nth=pl.int_range(pl.len()).over(*UNIT_FIELDS, "feature"))


def unmatched_rulings(
    rulings: pl.DataFrame, file: str, batches: Sequence[str], store: Store
) -> list[Problem]:
    """A problem for each ruling that matches no rejection, in scope or out of it."""
    if rulings.is_empty():
        return []
    feature = [*UNIT_FIELDS, "feature"]
    calls = _calls(store, "cache", batches).group_by(feature).agg(pl.max("rejections"))
    ruled = rulings.with_columns(feature=pl.col("feature_id").str.to_lowercase())
    unmatched = (
        ruled.join(calls, feature, "left", nulls_equal=True, maintain_order="left")
        .filter(pl.int_range(pl.len()).over(feature) >= pl.col("rejections").fill_null(0))
        .iter_rows(named=True)
    )
    return [
        Problem(
            "this ruling matches no rejection in the data: "
            + ", ".join(
                f"{key} {quote(ruling[key] or '')}" for key in (*UNIT_FIELDS, "feature_id")
            ),
            "Write these four as the forms have them (007 is not 7), or remove the ruling. Where "
            "forms only count their rejections, leave feature_id blank, one ruling for each.",
            file,
            ruling["line"],
        )
        for ruling in unmatched
    ]


def vanished_rejections(
    before: Sequence[str], now: Sequence[str], still_missing: pl.DataFrame, store: Store
) -> pl.DataFrame:
    """Rejections in scope in the ledger `before`, or missing since earlier, that `now` lacks."""
    replaced = [part for part in before if part not in now]
    lost = _calls(store, "ledger", replaced, pl.col("fate").is_in(fates_in_scope()))
    candidates = pl.concat([still_missing, lost])
    # Nearly all turn up in the parts that are new, which spares reading the others.
    for parts in ([p for p in now if p not in before], [p for p in now if p in before]):
        if candidates.height:
            found = (
                _calls(store, "ledger", parts).group_by(_SAME_CALL).agg(now=pl.max("rejections"))
            )
            candidates = (
                candidates.join(found, _SAME_CALL, "left", nulls_equal=True)
                .filter(pl.col("rejections") > pl.col("now").fill_null(0))
                .drop("now")
            )
    in_order = candidates.sort(*_SAME_CALL, -pl.col("rejections"), "source", "line")
    return in_order.unique(_SAME_CALL, keep="first", maintain_order=True)


def _calls(store: Store, shelf: Shelf, parts: Iterable[str], *among: pl.Expr) -> pl.DataFrame:
    """One row per record and named feature that it rejects, and one for its unnamed rejections."""
    frames = [CALL_TYPES.to_frame().lazy()]
    ids = pl.col("rejected_ids")
    for part in parts:
        records = (
            with_all_fields(store.scan(shelf, part))
            .filter(pl.col("rejections") > 0, *among)
            .with_columns(SERIAL_OR_FORM)
        )
        named = records.with_columns(feature_id=ids, rejections=1).explode("feature_id")
        unnamed = records.with_columns(
            pl.col("rejections") - ids.list.len().fill_null(0), feature_id=pl.lit(None, pl.String)
        )
        for calls in (named.drop_nulls("feature_id"), unnamed.filter(pl.col("rejections") > 0)):
            keyed = calls.with_columns(feature=pl.col("feature_id").str.to_lowercase())
            frames.append(keyed.select(CALL_TYPES.names()).cast(CALL_TYPES))
    return pl.concat(frames).collect()
