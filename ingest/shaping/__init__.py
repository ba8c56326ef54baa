"""Reshapes raw text into rows that can be mapped to fields. No step drops or repeats a result.

`jobs` divides a source into batches, and `shaper` takes each through the steps in their order:
`raw_text` (spellings of empty, and fill-down), the layout (a grid, or `records.long_layout`),
`lookups`, and `computed` (with limits). Once a batch is mapped come `table_checks`, `paper_forms`,
`split_and_join` and `condition_numbers`.
"""
