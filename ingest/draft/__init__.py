"""Drafts a study file from exported data for `ndescope init`, and marks each guess and question.

In the order of the work:

- `layout_groups` reads the tables, and groups those with the same columns. `sqlite_file` adds a
  database's. For each group `layout` infers how its rows are laid out, and `profiling` samples it.
- `classification` tells records from ticket logs, and `joins` finds their lookups.
  `derived_columns` adds computed columns and limits to records, and `inventory` makes the sources.
- `field_matching` matches columns to fields, which `row_checks` and `questions` then check.
- `sections` decides what each table of the study file says, and `writer` writes it as TOML.
  The draft is then read as `ndescope check` would read it, and each finding is added as a comment.

`vocabulary` has the patterns with which these modules recognize column names and codes.
"""

from .inventory import scan_database, scan_folder
from .sections import draft_study
from .writer import Draft, describe, settle

__all__ = ["Draft", "describe", "draft_study", "scan_database", "scan_folder", "settle"]
