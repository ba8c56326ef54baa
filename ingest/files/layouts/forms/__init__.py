"""Reads a sheet laid out as a paper form, with labelled cells and tables, as one flat table.

Start with `paper_form`. It calls the others in this order:

- `tables` finds the tables, where `headers` tells a header from a row of labels.
- `labels` finds the labelled cells around them.
- `sections` divides the sheet, if it holds a second form, page or zone.
- `blocks` classifies each table: the main table, one of the study's `blocks`, or unread.
- `page` handles the cells outside the tables, and `totals` the form's totals and verdicts.
"""
