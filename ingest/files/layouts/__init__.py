"""Finds the records among the rows of a sheet or a text, whatever format those came from.

The modules, in the order in which they are used:

- `styled_sheet` applies a sheet's appearance to its rows, and `sheet` picks one of two layouts.
- `plain_table` is the first layout. `header` finds its header, and `row_kinds` tells records from
  other rows. `totals` removes total rows, which `sums` detects and `stated_counts` checks.
  `page_numbers` reads texts such as "Page 1 of 2".
- `forms/` is the second layout: a sheet laid out as a paper form.
- `leftovers` checks the cells that neither layout used, in case they hold rejections.
"""
