"""The step between raw text and the field mapping. It never drops or repeats a result.

In order: spellings of empty, fill-down, the layout, lookups, computed columns and limits.
"""
