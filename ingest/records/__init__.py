"""Turns raw text into validated records. Start with `intake`, which calls the other modules.

`long_layout` pivots rows into records, `mapping` and `field_parsers` give them their fields,
`derived_columns` adds defaults and counts, and `drift` and `record_warnings` check them.
"""
