"""Serial numbers and form ids that identify nothing: placeholders, and those that Excel destroyed.

Taken as written, either kind would make many parts into one, and one hone would clear them all.
"""

import polars as pl

from .named_text import distinct_values

IDENTIFIERS = ("form_id", "serial_number")
# NA is not among them: it is a real serial number often enough.
_PLACEHOLDER = (
    r"(?i)^[(<\[]?(?:null|nil|nan|none|no (?:serial|s/n)|#?n\s*[/\\.]\s*[as]\.?|not applicable|unk"
    r"|unknown|tbd|tba|missing|blank|\\n|[\p{Pd}?._/*\s]+)[)>\]]?$"
)
# 1E5 could be a serial number. A spreadsheet writes the exponent's sign, or a long exponent.
_DESTROYED = r"(?i)^[0-9](?:(?:[.,][0-9]+)?e\+[0-9]{2,3}|[.,][0-9]+e[0-9]{2})$"


def without_placeholders(text: pl.Series) -> pl.Series:
    """The identifiers, with a blank for each one such as NULL, N/A or TBD."""
    found = _matching(text, _PLACEHOLDER)
    return text if found is None else text.set(found, None)


def destroyed_identifiers(text: pl.Series) -> pl.DataFrame | None:
    """`problem` and `remedy` for each row, or None if no identifier is in scientific notation."""
    found = _matching(text, _DESTROYED)
    if found is None:
        return None
    problem = "was a long number, and Excel has rounded it, so that different ids now look alike."
    remedy = "The lost digits are not in this file. Export it again with this column as text."
    return pl.select(problem=pl.when(found).then(pl.lit(problem)), remedy=pl.lit(remedy))


def _matching(text: pl.Series, pattern: str) -> pl.Series | None:
    distinct = distinct_values(text)
    found = distinct.filter(distinct.str.contains(pattern))
    return text.is_in(found.implode()).fill_null(False) if len(found) else None
