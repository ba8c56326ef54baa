"""Parses text into dates, numbers and lists of ids, a column at a time.

No parser raises for a bad value. Each returns a frame with a row for each input row, and the
columns `value` and `error`. `error` is null, or a code that `value_error` turns into a finding.
"""

from .dates import date_order_proofs, date_orders_shown, from_1904, half_converted, parse_dates
from .id_lists import parse_id_lists
from .numbers import decimal_mark_proofs, decimal_marks_shown, parse_counts, parse_numbers
from .parsed_column import DATE_ORDER_ERRORS, value_error
