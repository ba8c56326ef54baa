"""Text to dates, numbers and lists of ids, a column at a time.

No parser raises for a bad value. Each returns a frame, row for row with its input, of `value` and
`error`. That is null, or the code from which `value_error` makes a finding.
"""

from .dates import date_order_proofs, date_orders_shown, from_1904, half_converted, parse_dates
from .id_lists import parse_id_lists
from .numbers import decimal_mark_proofs, decimal_marks_shown, parse_counts, parse_numbers
from .parsed_column import DATE_ORDER_ERRORS, value_error

__all__ = [
    "DATE_ORDER_ERRORS",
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
    "value_error",
]


def _with_old_columns(parse):  # type: ignore  # noqa: ANN001, ANN202  # FORWARD, to the end
    def old(*arguments, **options):  # type: ignore  # noqa: ANN002, ANN003, ANN202
        from ...schemas.findings import Place

        parsed = parse(*arguments, **options)
        found = [value_error(code, "", Place()) for code in parsed["error"].unique().drop_nulls()]
        problem = parsed["error"].replace({f.code: f.message.removeprefix('"" ') for f in found})
        remedy = parsed["error"].replace({f.code: f.remedy for f in found})
        return parsed.with_columns(problem=problem, remedy=remedy)

    return old


parse_counts = _with_old_columns(parse_counts)  # type: ignore
parse_dates = _with_old_columns(parse_dates)  # type: ignore
parse_numbers = _with_old_columns(parse_numbers)  # type: ignore
