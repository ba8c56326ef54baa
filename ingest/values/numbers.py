"""Numbers and counts, with either decimal mark and any usual thousands separator."""

import polars as pl

from ...schemas.study.read_options import DecimalMark
from ..limits import LARGEST_COUNT
from .parsed_column import TEXT, VALUE, Fault, as_frame, verdict

_MARKS: tuple[DecimalMark, ...] = (".", ",")
_SET_DECIMAL = 'Set decimal to "." or "," (a key beside the file\'s path, or --decimal).'
_PLAIN_FORMS = {
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("'\u2019\xa0\u2009\u202f", " "),  # each is a thousands separator somewhere
    **{chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,+-"},  # full-width forms
}
_POINT, _COMMA = pl.col("."), pl.col(",")


def decimal_marks_shown(text: pl.Series) -> set[DecimalMark]:
    """The marks that these values prove: 0,5 and 1.234,5 prove the comma, 1,234 proves nothing."""
    return _marks_shown(_both_readings(text))


def decimal_mark_proofs(texts: pl.DataFrame) -> pl.DataFrame:
    """For each `table`, whether its `text` proves the point, and whether it proves the comma."""
    readings = _both_readings(texts["text"]).with_columns(texts["table"])
    point, comma = _POINT.is_not_null(), _COMMA.is_not_null()
    return readings.group_by("table").agg((point & ~comma).any(), (comma & ~point).any())


def parse_numbers(text: pl.Series, *, decimal: DecimalMark | None) -> pl.DataFrame:
    """Finite Float64. With no mark given or proved, 1.250 is 1.25 and 1,250 is in doubt."""
    readings = _both_readings(text)
    shown = {decimal} if decimal else _marks_shown(readings)
    if len(shown) == 1:
        return _with_mark(readings, min(shown), [])
    # Beside 980, the value 1.250 is as likely to be 1250.
    has_hundreds = TEXT.str.contains("^[0-9]{3}$").any()
    doubtful = (_POINT != _COMMA) & (TEXT.str.contains(",") | has_hundreds | pl.lit(bool(shown)))
    faults = [
        Fault(doubtful, "may hold a decimal mark or a thousands separator.", _SET_DECIMAL),
        Fault(
            _POINT.is_null() & _COMMA.is_not_null(),
            "has a decimal comma, but other values have a decimal point.",
            "Write all values with the same decimal mark.",
        ),
    ]
    return _with_mark(readings, ".", faults)


def parse_counts(text: pl.Series, *, decimal: DecimalMark | None) -> pl.DataFrame:
    """Int64, zero or more. Nothing is rounded, and 1.000 needs its decimal mark given or proved."""
    readings = _both_readings(text)
    shown = {decimal} if decimal else _marks_shown(readings)
    faults = [
        Fault(VALUE < 0, "is negative.", "A count is 0 or more. Correct the value."),
        Fault(VALUE.floor() != VALUE, "is not a whole number.", "Correct the count."),
        Fault(VALUE > LARGEST_COUNT, "is too large for a count.", "Correct the count."),
    ]
    if len(shown) == 1:
        counts = _with_mark(readings, min(shown), faults)
    else:
        # 1,234 can only be a count as 1234. 1.234 could as well be a size in the wrong column.
        grouped = TEXT.str.contains(",") & (_COMMA.floor() != _COMMA)
        doubt = "may hold a decimal mark or a thousands separator."
        faults.insert(0, Fault((_POINT != _COMMA) & ~grouped, doubt, _SET_DECIMAL))
        counts = _with_mark(readings.with_columns(pl.coalesce(_POINT, _COMMA)), ".", faults)
    return counts.cast({"value": pl.Int64})


def _with_mark(readings: pl.DataFrame, mark: DecimalMark, faults: list[Fault]) -> pl.DataFrame:
    other_mark = Fault(
        VALUE.is_null() & pl.coalesce(_POINT, _COMMA).is_not_null(),
        f'is not a number when the decimal mark is "{mark}".',
        f"Correct the value. Or: {_SET_DECIMAL}",
    )
    no_number = Fault(
        VALUE.is_null(),
        "is not a number.",
        "Write the number alone, with no unit or remark, or leave the cell empty.",
    )
    return verdict(readings.with_columns(value=pl.col(mark)), [*faults, other_mark, no_number])


def _marks_shown(readings: pl.DataFrame) -> set[DecimalMark]:
    point, comma = readings["."].is_not_null(), readings[","].is_not_null()
    only = ((point & ~comma).any(), (comma & ~point).any())
    return {mark for mark, proved in zip(_MARKS, only, strict=True) if proved}


def _both_readings(text: pl.Series) -> pl.DataFrame:
    """The text, and its value under each mark in a column named for the mark."""
    plain = TEXT.str.replace_many(_PLAIN_FORMS)
    frame = as_frame(text).with_columns(plain=plain)
    return frame.select(TEXT, *(_reading(pl.col("plain"), mark).alias(mark) for mark in _MARKS))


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
