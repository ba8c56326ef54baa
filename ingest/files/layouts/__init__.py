"""Finds the records among the rows of a sheet or a text, whatever format those came from.

A plain table is read by `plain_table`, and a paper form by `paper_form`, with `form_labels`.
`sheet` fills in merged cells, and hands a sheet to one of the two.
"""
