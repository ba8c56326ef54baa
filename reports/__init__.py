"""Renders results as HTML pages, charts, workbooks and result files. Not a public API."""
