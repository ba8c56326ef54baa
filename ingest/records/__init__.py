"""Raw text to validated records. Start with `intake`, which calls the others.

`long_layout` pivots rows into records, `mapping` and `field_parsers` give them their fields,
`derived_columns` adds defaults and counts, and `drift` and `record_warnings` check them.
"""
