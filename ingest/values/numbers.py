"""Parses numbers and counts, with a decimal point or comma and any usual thousands separator."""

import polars as pl

from ...schemas.study.read_options import DecimalMark
from ..limits import LARGEST_COUNT
from .parsed_column import TEXT, VALUE, as_frame, checked

_PLAIN_FORMS = {
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("'\u2019\xa0\u2009\u202f", " "),  # each is a thousands separator somewhere
    **{chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,+-"},  # full-width forms
}
# A text's value under each decimal mark. It proves a mark if it is a number under that one alone.
_POINT, _COMMA = pl.col("."), pl.col(",")
_PROVES: dict[DecimalMark, pl.Expr] = {
    ".": (_POINT.is_not_null() & _COMMA.is_null()).any(),
    ",": (_COMMA.is_not_null() & _POINT.is_null()).any(),
}


def parse_numbers(text: pl.Series, *, decimal: DecimalMark | None) -> pl.DataFrame:
    """Parse finite Float64s. With no mark given or proved, 1.250 is 1.25; 1,250 is ambiguous."""
    readings = _both_readings(text)
    shown = {decimal} if decimal else _marks_shown(readings)
    if len(shown) == 1:
        return _with_mark(readings, min(shown), {})
    # Beside 980, the value 1.250 is as likely to be 1250.
    has_hundreds = TEXT.str.contains("^[0-9]{3}$").any()
    may_be_grouped = TEXT.str.contains(",") | has_hundreds | pl.lit(bool(shown))
    errors = {
        "values.ambiguous_mark": (_POINT != _COMMA) & may_be_grouped,
        "values.mixed_marks": _POINT.is_null() & _COMMA.is_not_null(),
    }
    return _with_mark(readings, ".", errors)


def parse_counts(text: pl.Series, *, decimal: DecimalMark | None) -> pl.DataFrame:
    """Parse non-negative Int64s, never rounding. 1.000 needs its decimal mark given or proved."""
    readings = _both_readings(text)
    shown = {decimal} if decimal else _marks_shown(readings)
    errors = {
        "values.negative": VALUE < 0,
        "values.fractional_count": VALUE.floor() != VALUE,
        "values.too_many_for_a_form": VALUE > LARGEST_COUNT,
    }
    if len(shown) == 1:
        counts = _with_mark(readings, min(shown), errors)
    else:
        # 1,234 can only be a count as 1234. 1.234 could as well be a size in the wrong column.
        grouped = TEXT.str.contains(",") & (_COMMA.floor() != _COMMA)
        errors = {"values.ambiguous_mark": (_POINT != _COMMA) & ~grouped, **errors}
        counts = _with_mark(readings.with_columns(pl.coalesce(_POINT, _COMMA)), ".", errors)
    return counts.cast({"value": pl.Int64})


def decimal_marks_shown(text: pl.Series) -> set[DecimalMark]:
    """The marks that these values prove: 0,5 and 1.234,5 prove the comma, 1,234 proves nothing."""
    return _marks_shown(_both_readings(text))


def decimal_mark_proofs(texts: pl.DataFrame) -> pl.DataFrame:
    """For each `table`, whether its `text` proves the point, and whether it proves the comma."""
    readings = _both_readings(texts["text"]).with_columns(texts["table"])
    return readings.group_by("table").agg(_PROVES.values())


def _with_mark(
    readings: pl.DataFrame, mark: DecimalMark, errors: dict[str, pl.Expr]
) -> pl.DataFrame:
    needs_other_mark = "values.needs_comma" if mark == "." else "values.needs_point"
    errors = errors | {
        needs_other_mark: VALUE.is_null() & pl.coalesce(_POINT, _COMMA).is_not_null(),
        "values.not_a_number": VALUE.is_null(),
    }
    return checked(readings.with_columns(value=pl.col(mark)), errors)


def _marks_shown(readings: pl.DataFrame) -> set[DecimalMark]:
    return {mark for mark, proof in _PROVES.items() if readings.select(proof).item()}


def _both_readings(text: pl.Series) -> pl.DataFrame:
    """The text, and its value under each mark in a column named for the mark."""
    plain = TEXT.str.replace_many(_PLAIN_FORMS)
    frame = as_frame(text).with_columns(plain=plain)
    return frame.select(TEXT, *(_reading(pl.col("plain"), mark).alias(mark) for mark in _PROVES))


def _reading(text: pl.Expr, mark: DecimalMark) -> pl.Expr:
    group = "," if mark == "." else "."
    whole = rf"[1-9][0-9]{{0,2}}(?:(?:[{group}][0-9]{{3}})+|(?: [0-9]{{3}})+)"
    if mark == ".":
        whole += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # 1,23,456, as in India
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    well_formed = text.str.contains(rf"^[+-]?(?:{plain}|(?:{whole})(?:[{mark}][0-9]*)?)$")
    digits = text.str.replace_all(f"[{group} ]", "").str.replace(",", ".", literal=True)
    number = digits.cast(pl.Float64, strict=False)
    return pl.when(well_formed & number.is_finite()).then(number)
