"""Finds x with each rule switched off, in one pass for all of them.

Each unit that a rule touches is copied with that rule off. The rules on rejections take each copy
for a unit of its own, and so need to know nothing of this.
"""

from collections.abc import Sequence

import polars as pl

from ..rule_table import RecordRule
from .rule_masks import bits_of


def copies_with_each_rule_off(
    records: pl.DataFrame, rules: Sequence[RecordRule]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The copied records, and for each new `unit` its `rule_off` and the unit it is a `copy_of`."""
    applies, unit = pl.col("applies"), pl.col("unit")
    copies = []
    # Quarantine cannot be switched off, and a duplicate keeps its rejections.
    for place, rule in enumerate(rules):
        bit = 0 if rule.name in ("quarantined", "duplicate") else bits_of([rule], rules)
        touched = records.filter(unit.is_in(unit.filter((applies & bit) != 0).implode()))
        copies.append(
            touched.with_columns(
                applies & ~bit, unit * len(rules) + place, copy_of=unit, rule_off=pl.lit(rule.name)
            )
        )
    copied = pl.concat(copies)
    return copied, copied.select("unit", "copy_of", "rule_off").unique()
