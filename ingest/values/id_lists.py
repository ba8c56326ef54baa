"""Lists of feature ids: H1, H3-H6; none."""

import polars as pl

from ..limits import MOST_IDS_IN_BATCH, MOST_IDS_IN_LIST
from .id_phrases import Span, UnclearError, spans_of
from .parsed_column import TEXT, as_frame

_BREAKS = ",;\r\n\t\uff0c\uff1b\u3001"
_PLAIN_ID = r"^[A-Za-z]{0,8}[0-9]{1,9}$"
_REMEDY = (
    "List the ids with commas, as in H1, H3-H6, or write none. "
    "If it is a single id, join its parts with _ instead."
)
_NAME = "[^;#]*[^;#0-9][^;#]*"
_NUMBERS_AND_ROW_IDS = "^[0-9]+;#[0-9]+(?:;#[0-9]+;#[0-9]+)*$"
_ROW_IDS = "is a SharePoint lookup, and it is not clear which numbers are only its row ids."
_SPAN = {
    "key": pl.UInt32,
    "prefix": pl.String,
    "first": pl.Int64,
    "last": pl.Int64,
    "digits": pl.Int64,
    "suffix": pl.String,
    "problem": pl.String,
}
_ENTRY, _PROBLEM, _FIRST, _LAST = map(pl.col, ("entry", "problem", "first", "last"))


def parse_id_lists(text: pl.Series, *, separator: str | None = None) -> pl.DataFrame:
    """`value` is the list of ids as written, each once, with ranges spelled out.

    `separator` is one that the user has stated, besides those that always separate ids.
    """
    cells = as_frame(text).with_row_index("row")
    listed = _without_sharepoint_marks(_unwrapped(TEXT))
    if separator and separator.strip():
        # N/A is one word, even where a slash separates ids.
        split = listed.str.replace_all(separator.strip(), ",", literal=True)
        listed = pl.when(listed.str.contains("(?i)^n/a$")).then(listed).otherwise(split)
    entries = (
        cells.select("row", entry=listed.str.extract_all(f"[^{_BREAKS}]+"))
        .explode("entry", empty_as_null=True)
        .with_columns(_ENTRY.str.strip_chars())
        .filter(_ENTRY != "")
    )
    # Joined by number: an entry with many ids must not be copied once for each of them.
    distinct = entries.select(_ENTRY.unique()).with_row_index("key")
    keys = entries.join(distinct, on="entry", maintain_order="left").select("row", "key")
    spans = _with_size_problems(
        keys.join(_spans(distinct, separator), on="key", maintain_order="left_right")
    )
    unclear = cells.filter(TEXT.str.contains(_NUMBERS_AND_ROW_IDS))
    problems = pl.concat(
        [
            unclear.select("row", problem=pl.lit(_ROW_IDS)),
            spans.select("row", "problem").drop_nulls(),
        ]
    ).unique("row", keep="first")
    lists = _spelled_out(spans.join(problems, on="row", how="anti", maintain_order="left"))
    is_read = TEXT.is_not_null() & _PROBLEM.is_null()
    return (
        cells.join(problems, on="row", how="left", maintain_order="left")
        .join(lists, on="row", how="left", maintain_order="left")
        .select(
            value=pl.when(is_read).then(pl.col("id").fill_null([])),
            problem=_PROBLEM,
            remedy=pl.when(_PROBLEM.is_not_null()).then(pl.lit(_REMEDY)),
        )
    )


def _unwrapped(text: pl.Expr) -> pl.Expr:
    """["H1", "H2"] and {H1,H2}, as programs write lists, without their brackets and quotes."""
    is_wrapped = text.str.contains(r"^(?:\[[^\[\]{}:]*\]|\{[^\[\]{}:]*\}|\([^()]*,[^()]*\))$")
    bare = text.str.slice(1).str.head(-1).str.replace_all("[\"']", "")
    return pl.when(is_wrapped).then(bare).otherwise(text)


def _without_sharepoint_marks(text: pl.Expr) -> pl.Expr:
    """SharePoint writes choices as ;#H3;#H7;# and lookups as H3;#41;#H7;#45, with their row ids."""
    return (
        pl.when(text.str.contains(rf"^{_NAME};#[0-9]+(?:;#{_NAME};#[0-9]+)*$"))
        .then(text.str.replace_all(r";#[0-9]+(?:;#|$)", ";"))
        .when(text.str.contains(rf"^[0-9]+;#{_NAME}(?:;#[0-9]+;#{_NAME})*$"))
        .then(text.str.replace_all(r"(?:^|;#)[0-9]+;#", ";"))
        .when(~text.str.starts_with("#"))
        .then(text.str.replace_all(";#", ";", literal=True))
        .otherwise(text)
    )


def _spans(distinct: pl.DataFrame, separator: str | None) -> pl.DataFrame:
    """What each distinct entry stands for. The few that are not plain ids are read one by one."""
    is_plain = _ENTRY.str.contains(_PLAIN_ID)
    rows: list[tuple[object, ...]] = []
    lone_words = set(distinct.filter(_ENTRY.str.contains(r"^\p{L}+$"))["entry"].str.to_lowercase())
    for key, entry in distinct.filter(~is_plain).iter_rows():
        try:
            rows.extend((key, *span, None) for span in spans_of(entry, separator, lone_words))
        except UnclearError as error:
            rows.append((key, *Span(""), str(error)))
    plain = distinct.filter(is_plain).select("key", prefix=_ENTRY)
    return pl.concat([pl.DataFrame(rows, _SPAN, orient="row"), plain], how="diagonal")


def _with_size_problems(spans: pl.DataFrame) -> pl.DataFrame:
    size = (_LAST - _FIRST + 1).fill_null(1)
    in_cell = size.sum().over("row")
    too_long = f"names more than the limit of {MOST_IDS_IN_LIST:,} ids."
    too_many = f"takes the column's lists beyond the limit of {MOST_IDS_IN_BATCH:,} ids."
    in_all = pl.when(in_cell <= MOST_IDS_IN_LIST).then(size).otherwise(0).sum()
    return spans.with_columns(
        problem=pl.coalesce(
            _PROBLEM,
            pl.when(in_cell > MOST_IDS_IN_LIST).then(pl.lit(too_long)),
            pl.when((in_all > MOST_IDS_IN_BATCH) & (size > 1)).then(pl.lit(too_many)),
        )
    )


def _spelled_out(spans: pl.DataFrame) -> pl.DataFrame:
    number = pl.col("number").cast(pl.String).str.zfill(pl.col("digits"))
    return (
        spans.with_columns(number=pl.int_ranges(_FIRST, _LAST + 1))
        .explode("number", empty_as_null=True)
        .select("row", id=pl.concat_str("prefix", number, "suffix", ignore_nulls=True))
        .unique(maintain_order=True)
        .group_by("row")
        .agg("id")
    )
