"""Numbers as reports and the terminal show them."""

from decimal import Decimal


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
