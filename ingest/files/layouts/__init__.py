"""Finds the records among the rows of a sheet or a text, whatever format those came from.

`styled_sheet` and `sheet` hand a sheet to one of two layouts:

- `plain_table`, with `header`, `row_kinds`, and `totals`, which uses `stated_counts` and `sums`.
- `paper_form`, with the modules whose names start with `form_`.

Each claims the cells that it can place, and `leftovers` judges the rest.
"""
