"""Sizes and small probabilities, as the page and the terminal both show them."""

from decimal import Decimal

from ...schemas.wording import percent, significant


def size_text(size: float | None, units: str | None = None) -> str:
    """An estimate, to four digits. Trailing zeros stay, so that a column lines up."""
    return "none" if size is None else f"{Decimal(f'{size:.3e}'):f} {units or ''}".strip()


def given_size(size: float | None, units: str | None = None) -> str:
    """A size that the user chose, unrounded."""
    return "none" if size is None else f"{significant(size, 10)} {units or ''}".strip()


def chance_text(probability: float | None) -> str:
    if probability is None:
        return "none"
    return "under 0.001%" if probability < 1e-5 else percent(probability)


def size_title(units: str | None) -> str:
    return f"Flaw size ({units})" if units else "Flaw size"
