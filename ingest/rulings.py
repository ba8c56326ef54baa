"""Reads the adjudications file: the engineers' rulings on single rejections."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import polars as pl

from ..schemas import InputError, Problem
from ..schemas.errors import quote
from ..schemas.fields import UNIT_FIELDS, fold
from ..schemas.judged_tables import DECISIONS, Ruling
from ..schemas.validation import types_of
from .files import read_small_table
from .values import parse_dates

FEATURE_COLUMNS = (*UNIT_FIELDS, "feature_id")
_TEXT_COLUMNS = (*FEATURE_COLUMNS, "decision", "reason", "decided_by", "decided_on")
RULING_TYPES = types_of(Ruling)


def read_rulings(path: Path, name: str) -> pl.DataFrame:
    """The rulings, each once. `name` is the file's name in messages."""
    table = read_small_table(path, required=("decision", "reason"), optional=_TEXT_COLUMNS)
    text = {column: table.text(column) for column in _TEXT_COLUMNS}
    written = text["decision"]
    text["decision"] = [fold(d or "").replace("-", "_").replace(" ", "_") for d in written]
    days = _earliest_reading(pl.Series(text["decided_on"], dtype=pl.String))
    rulings = pl.DataFrame({**text, "line": table.lines, "decided_day": days}, RULING_TYPES)
    problems = [*_unusable(rulings, written, name), *_contradictions(rulings, name)]
    if problems:
        raise InputError(*problems)
    # One ruling decides a named feature. Without an id, each different one decides a rejection.
    wording = pl.when(pl.col("feature_id").is_null()).then(pl.struct(_TEXT_COLUMNS))
    return rulings.filter(pl.struct(*_feature(), wording.alias("wording")).is_last_distinct())


def _feature() -> list[pl.Expr]:
    return [*map(pl.col, UNIT_FIELDS), pl.col("feature_id").str.to_lowercase()]


def _earliest_reading(text: pl.Series) -> list[date | None]:
    """The date only tells whether a ruling predates a rejection, so in doubt the earlier serves."""
    readings = [parse_dates(text, order=order, timezone="UTC")["value"] for order in ("dmy", "mdy")]
    return pl.select(pl.min_horizontal(readings).dt.date()).to_series().to_list()


def _unusable(rulings: pl.DataFrame, written: list[str | None], name: str) -> Iterator[Problem]:
    for ruling, decision in zip(rulings.iter_rows(named=True), written, strict=True):
        line = ruling["line"]
        if ruling["decision"] not in DECISIONS:
            what = f"{quote(decision or '')} is not a decision."
            yield Problem(what, "Write crack_like or cleared.", name, line, "decision")
        if ruling["reason"] is None:
            remedy = "Write why the rejection was decided so; an auditor will ask."
            yield Problem("this ruling has no reason.", remedy, name, line, "reason")
        if ruling["decided_on"] and ruling["decided_day"] is None:
            what = f"{quote(ruling['decided_on'])} is not a date."
            yield Problem(what, "Write it as 2024-01-31.", name, line, "decided_on")


def _contradictions(rulings: pl.DataFrame, name: str) -> Iterator[Problem]:
    named = rulings.filter(pl.col("feature_id").is_not_null(), pl.col("decision").is_in(DECISIONS))
    features = named.group_by(_feature(), maintain_order=True).agg("line", "decision")
    for feature in features.iter_rows(named=True):
        if len(set(feature["decision"])) > 1:
            lines = ", ".join(map(str, feature["line"]))
            what = f"the rulings on {quote(feature['feature_id'])} (lines {lines}) conflict."
            yield Problem(what, "Keep the one that stands.", name, feature["line"][-1], "decision")
