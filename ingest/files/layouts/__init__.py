"""Finds the records among the rows of a sheet or a text, whatever format those came from.

In the order of reading:

- `styled_sheet` applies a sheet's appearance to its rows, and `sheet` picks one of two layouts.
- `plain_table` is the first. `header` finds its header, and `row_kinds` tells records from other
  rows. `totals` takes out the totals, which `sums` finds and `stated_counts` checks.
  `page_numbers` reads texts such as "Page 1 of 2".
- `forms/` is the second: a paper form.
- `leftovers` judges the cells that neither layout claims.
"""
