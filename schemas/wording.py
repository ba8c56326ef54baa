"""Formats numbers and users' text for messages, reports and the terminal."""

import difflib
import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

# These are also the filters of the templates in messages/.
__all__ = [
    *("closest", "confidence", "counted", "group_name", "in_records", "listed", "nines", "one_in"),
    *("p_value", "percent", "percent_up", "printable", "quote", "quoted", "shortened"),
    *("significant", "whole"),
]

_MAX_QUOTE_LENGTH = 80
# A float is good to this many digits, so that 0.001 is not rounded up for its binary error.
_FLOAT_DIGITS = 12
# The digits of the built-in matrices' limits, and of most others.
_ROUND_LIMITS = {*"123456789", "25"}


def whole(number: float) -> str:
    """12118 as "12,118"."""
    return f"{number:,.0f}"


def significant(number: float, digits: int = 3) -> str:
    """A number to so many significant digits, with an exponent only when it is very small."""
    rounded = f"{number:.{digits}g}"
    return rounded if 0 < abs(number) < 1e-6 else f"{Decimal(rounded):,f}"


def percent(probability: float, digits: int = 3) -> str:
    """0.000352107 as "0.0352%"."""
    return significant(100 * probability, digits) + "%"


def percent_up(bound: float, limits: Iterable[float] = ()) -> str:
    """An upper bound, rounded up: 0.00097702 as "0.0978%".

    It takes more digits sooner than reach one of a matrix's `limits`, or a round figure that may
    be one, since it would then read as the next likelihood level: 0.00099996 is "0.099996%".
    """
    exact = _decimal(bound)
    above = [limit for limit in map(_decimal, limits) if limit > exact]
    for digits in range(3, _FLOAT_DIGITS + 1):
        shown = rounded_up(bound, digits)
        is_round = exact < shown < 1 and "".join(map(str, shown.as_tuple().digits)) in _ROUND_LIMITS
        if not is_round and all(shown < limit for limit in above):
            break
    return percent(float(shown), digits)


def rounded_up(number: float, digits: int = 3) -> Decimal:
    """The least number of so many significant digits that is not below this one."""
    return Context(digits, ROUND_CEILING).normalize(_decimal(number))


def one_in(bound: float) -> str:
    """An upper bound as odds that are no better than it: 0.0795 as "1 in 12"."""
    return f"1 in {Context(2, ROUND_FLOOR).normalize(_decimal(1 / bound)):,f}"


def _decimal(number: float) -> Decimal:
    return Decimal(f"{number:.{_FLOAT_DIGITS}g}")


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """(1, "hole") as "1 hole", and (1200, "hole") as "1,200 holes"."""
    return f"{whole(number)} {noun if number == 1 else plural or noun + 's'}"


def in_records(count: int) -> str:
    """A sentence on how often a value occurs, if it is more than once."""
    return f"It is in {whole(count)} records." if count > 1 else ""


def p_value(probability: float | None) -> str:
    """0.0043259 as "p = 0.0043". Seeded shuffles resolve nothing finer than 0.001."""
    if probability is None:
        return "no test"
    if probability < 0.001:
        return "p < 0.001"
    # Two digits would print 0.0504 as 0.05, which reads as significant.
    return f"p = {significant(probability, 3 if 0.045 < probability < 0.055 else 2)}"


def group_name(field: str, value: str | None) -> str:
    """("part_number", "B") as "part number B"."""
    noun = field.replace("_", " ")
    return f"a blank {noun}" if value is None else f"{noun} {shortened(value, 60)}"


def shortened(text: str, most: int) -> str:
    """A user's text at no more than `most` characters, with no control codes."""
    kept = text if len(text) <= most else text[: most - 3] + "..."
    return printable(kept)


def nines(number: float, decimals: int = 2) -> str:
    """Rounded down, so that 2.999 nines never reads as 3."""
    if not math.isfinite(number):
        return "unlimited"
    return f"{math.floor(number * 10**decimals + 1e-9) / 10**decimals:.{decimals}f}"


def confidence(level: float) -> str:
    """0.95 as "95%", and 0.9999 as "99.99%"."""
    return percent(level, 12)


def quote(value: object) -> str:
    """A user's value as messages show it: quoted, short, and free of terminal control codes."""
    text = str(value)
    if len(text) > _MAX_QUOTE_LENGTH:
        text = text[:_MAX_QUOTE_LENGTH] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + '"'


def listed(items: Iterable[object], most: int | None = None, last: str = ",") -> str:
    """(1, 2, 3) as "1, 2, 3", or "1, 2 or 3" if `last` is "or", or "1 and 2 more" at `most` 1."""
    texts = [str(item) for item in items]
    if most is not None and len(texts) > most:
        texts, last = [*texts[:most], f"{whole(len(texts) - most)} more"], "and"
    if last == "," or len(texts) < 2:
        return ", ".join(texts)
    return f"{', '.join(texts[:-1])} {last} {texts[-1]}"


def quoted(items: Iterable[object], most: int | None = None, last: str = ",") -> str:
    """`listed`, with each item in quotes."""
    return listed(map(quote, items), most, last)


def printable(text: str) -> str:
    """A user's text with a space for each control code, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def closest(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that `name` most likely misspells, if any is near."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    matches = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return by_folded[matches[0]] if matches else None
