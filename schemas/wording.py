"""Numbers as reports and the terminal show them."""

import math
from decimal import Decimal

from .errors import printable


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


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """(1, "hole") as "1 hole", and (1200, "hole") as "1,200 holes"."""
    return f"{whole(number)} {noun if number == 1 else plural or noun + 's'}"


def p_value(probability: float | None) -> str:
    """0.0043259 as "p = 0.0043". Seeded shuffles resolve nothing finer than 0.001."""
    if probability is None:
        return "no test"
    if probability < 0.001:
        return "p < 0.001"
    # Two digits would print 0.0504 as 0.05, which reads as significant.
    return f"p = {significant(probability, 3 if 0.045 < probability < 0.055 else 2)}"


def group_name(field: str, value: str | None) -> str:
    """("part_number", "B") as "part B"."""
    noun = "part" if field == "part_number" else field.replace("_", " ")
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
