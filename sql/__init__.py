"""Counts inspections and rejections by running the SQL rules in `rules/` on the records.

Start with `rule_table`, which lists the files of `rules/` in order. `judge_records` gives each
record its fate in the `ledger`. `judge_rejections` then decides the outcomes from the `evidence`
and the rulings, and `totals` audits and adds up both. `shortcuts/` is only for speed.
"""
