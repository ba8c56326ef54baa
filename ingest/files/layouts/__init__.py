"""Finds the records among the rows of a sheet or a text, whatever format those came from.

A plain table: `plain_table`, with `header` and `non_record_rows`.
A paper form: `paper_form`, with `form_table` and `form_labels`.
"""
