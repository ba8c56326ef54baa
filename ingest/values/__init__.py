"""Text to dates, numbers and lists of ids, a column at a time.

No parser raises for a bad value. Each returns a frame, row for row with its input, of `value` and
`error`. That is null, or the code from which `value_error` makes a finding.
"""

from .dates import date_order_proofs, date_orders_shown, from_1904, half_converted, parse_dates
from .id_lists import parse_id_lists
from .numbers import decimal_mark_proofs, decimal_marks_shown, parse_counts, parse_numbers
from .parsed_column import DATE_ORDER_ERRORS, value_error
