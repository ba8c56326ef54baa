"""Checks the counts on a sheet such as "Summary" against the records on the file's other sheets."""

from collections.abc import Sequence
from functools import partial
from itertools import islice

from ...schemas.findings import Finding, Place
from .cell_account import cell_name
from .input_file import InputFile
from .layouts.header import HEAD_ROWS
from .layouts.stated_counts import statements
from .table import Row, TextTable, is_ignored


def check_summary(file: InputFile, tables: Sequence[TextTable]) -> list[Finding] | None:
    """Findings for the stated counts that differ, or None if none can be checked.

    The cells that state counts are removed from the sheet's rows, so that the rest can be checked.
    """
    rows = list(islice(file.account.all_rows() if file.account.all_rows else (), HEAD_ROWS + 1))
    counters = [table.account.totals_of for table in tables if table.account.totals_of]
    if len(rows) > HEAD_ROWS or not 0 < len(counters) == len(tables):
        return None
    are_counts = any(e.quantity == "inspected" for row in rows for e in statements(row.filled()))
    found, rest = [], []
    for row in rows:
        cells = list(row.cells)
        for each in statements(row.filled(), are_counts=are_counts):
            counts = [totals_of(each.quantity) for totals_of in counters]
            if not all(counts) or is_ignored(each.label, file):
                continue
            # The sheets of one workbook count in the same way.
            sums = [sum(choice) for choice in zip(*counts, strict=False)]
            for position in each.positions:
                cells[position] = ""
            if each.number not in sums:
                is_lost = each.quantity == "rejected" and each.number > sums[0]
                report = Finding.error if is_lost else Finding.concern
                place = Place(file.name, row.line, sheet=file.member)
                about = {"stated": each.number, "read": sums[0], "what": each.label}
                cell = cell_name(row.line, each.positions[-1])
                found.append(
                    report("files.totals_differ.sheet", place, cell=cell, name=file.member, **about)
                )
        rest.append(Row(row.line, cells))
    if rest == rows:
        return None
    file.account.all_rows = partial(iter, rest)
    return found
