"""Text to dates, numbers and lists of ids, a column at a time.

No parser raises for a bad value. Each returns a frame, row for row with its input, of `value`,
`problem` (a fragment such as "is not a whole number.", or null) and `remedy`.
"""

from .dates import date_order_proofs, date_orders_shown, from_1904, half_converted, parse_dates
from .id_lists import parse_id_lists
from .numbers import decimal_mark_proofs, decimal_marks_shown, parse_counts, parse_numbers

__all__ = [
    "date_order_proofs",
    "date_orders_shown",
    "decimal_mark_proofs",
    "decimal_marks_shown",
    "from_1904",
    "half_converted",
    "parse_counts",
    "parse_dates",
    "parse_id_lists",
    "parse_numbers",
]
