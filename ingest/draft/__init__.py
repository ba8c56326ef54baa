"""Looks at exports and drafts their study file, with a finding for each guess and open question.

In the order of the work:

- `layout_groups` reads the tables, and groups those with the same columns. For each group `layout`
  infers how its rows are laid out, and `profiling` samples its values.
- `classification` tells records from lookups and ticket logs. `derived_columns` adds to records
  the computed columns and limits that they need, and `inventory` makes sources of them.
- `field_matching` matches columns to fields, and `questions` checks that against the rows.
- `sections` decides what each table of the study file says, and `writer` writes it as TOML.

`vocabulary` has the words by which all of them recognize a column or a code.
"""

from .inventory import scan_database, scan_folder
from .sections import draft_study
from .writer import Draft, describe, settle

__all__ = ["Draft", "describe", "draft_study", "scan_database", "scan_folder", "settle"]
