"""Finds the records among the rows of a sheet or a text, whatever format those came from.

`styled_sheet` and `sheet` hand a sheet to one of two layouts:

- `plain_table`, with `header`, `row_kinds`, and `totals`, which uses `stated_counts` and `sums`.
- `paper_form`: `form_headers` and `form_tables` find its tables, and `form_blocks` sorts them.
  `form_labels` and `form_page` read what is around them, `form_sections` divides the sheet, and
  `form_totals` knows what sums it up.

Each claims the cells that it can place, and `leftovers` judges the rest.
"""
