"""A paper form: labelled cells and one or more tables on a sheet, read as one table.

Start with `paper_form`. It calls the others in this order:

- `tables` finds the tables, where `headers` tells a header from a row of labels.
- `labels` finds the labelled cells around them.
- `sections` divides the sheet, if it holds a second form, page or zone.
- `blocks` sorts the tables: the form's own, the study's blocks, and those that nothing reads.
- `page` accounts for all that stands outside the tables, and `totals` for what sums them up.
"""
