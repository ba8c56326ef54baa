"""Finds the rulings that name no rejection, and the rejection that each probably means."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from ..ingest.rulings import FEATURE_COLUMNS
from ..schemas import Problem
from ..schemas.fields import UNIT_FIELDS
from ..schemas.wording import quote

Key = tuple[str | None, ...]

_FEATURE = [*UNIT_FIELDS, "feature"]
_MOST_SUGGESTIONS = 30


def as_the_records_spell_them(rulings: pl.DataFrame, evidence: pl.DataFrame) -> pl.DataFrame:
    """A ruling's `'-200` is read as `-200`. That is undone if the records have the apostrophe."""
    spelled = {
        "part_number": evidence["part_number"],
        "serial_number": evidence["serial_or_form"],
        "feature_group": evidence["feature_group"],
        "feature_id": evidence["rejected_ids"].explode(),
    }
    restored = {}
    for name, values in spelled.items():
        known, marked = values.drop_nulls().unique().implode(), "'" + pl.col(name)
        is_lost = ~pl.col(name).is_in(known) & marked.is_in(known)
        restored[name] = pl.when(is_lost).then(marked).otherwise(name)
    return rulings.with_columns(**restored)


def unmatched(rulings: pl.DataFrame, account: pl.DataFrame) -> pl.Series:
    """Whether each ruling is without a rejection, in scope or out of it."""
    read = account.group_by(_FEATURE).agg(read=pl.sum("rejections"))
    nth = pl.when(pl.col("feature").is_null()).then(pl.int_range(pl.len()).over(_FEATURE))
    return (
        rulings.with_columns(feature=pl.col("feature_id").str.to_lowercase())
        .join(read, _FEATURE, "left", nulls_equal=True, maintain_order="left")
        .select(nth.fill_null(0) >= pl.col("read").fill_null(0))
        .to_series()
    )


def unmatched_problems(rulings: pl.DataFrame, account: pl.DataFrame) -> Iterator[Problem]:
    """A problem for each of these rulings, which match nothing."""
    for ruling, nearest in zip(
        rulings.iter_rows(named=True), nearest_matches(rulings, account), strict=True
    ):
        remedy = (
            "Write these four as the forms have them (007 is not 7), or remove the ruling. Where "
            "forms only count their rejections, leave feature_id blank, one ruling for each. A "
            "rejection that the source has lost is known only to the output folder that read it."
        )
        what = f"this ruling matches no rejection in the data: {_in_words(_key(ruling))}."
        yield Problem(what, f"{nearest} {remedy}".strip(), ruling["source"], ruling["line"])


def nearest_matches(rulings: pl.DataFrame, account: pl.DataFrame) -> list[str]:
    """For each ruling, a sentence that offers the rejection that it probably means, or nothing."""
    if rulings.is_empty():
        return []
    keys = account.select(FEATURE_COLUMNS).unique().sort(FEATURE_COLUMNS).rows()
    known, by_look = set(account.select(_FEATURE).rows()), {_look(key): key for key in keys}
    # A ticket log may have no column for the part number or the group.
    by_look = {**{_look((None, key[1], None, key[3])): key for key in keys}, **by_look}
    sentences = []
    for place, ruling in enumerate(rulings.iter_rows(named=True)):
        key = _key(ruling)
        if (*key[:-1], key[-1] and key[-1].lower()) in known:
            early = ", or the ticket is dated before them" * ruling["is_ticket"]
            sentences.append(f"Other rulings have decided all such rejections of that unit{early}.")
            continue
        near = [_look(key)] if _look(key) in by_look else []
        if not near and place < _MOST_SUGGESTIONS and not ruling["is_ticket"]:
            near = difflib.get_close_matches(_look(key), by_look, n=1)
        sentences.append(f"The nearest rejection is {_in_words(by_look[near[0]])}." if near else "")
    return sentences


def _key(ruling: dict[str, Any]) -> Key:
    return tuple(ruling[name] for name in FEATURE_COLUMNS)


def _look(key: Key) -> str:
    """A key without what Excel and typists change: leading zeros, punctuation and letter case."""
    return " ".join(
        re.sub(r"(?<![0-9])0+(?=[0-9])|[\W_]", "", (text or "").lower()) for text in key
    )


def _in_words(key: Key) -> str:
    return ", ".join(
        f"{n} {quote(text or '')}" for n, text in zip(FEATURE_COLUMNS, key, strict=True)
    )
