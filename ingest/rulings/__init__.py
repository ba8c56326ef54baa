"""Reads engineers' rulings: from the rulings file, a filled review workbook or a log of tickets.

- `rows`: parses one row of any of these as a ruling.
- `ticket_logs`: reads a plant's ticket log, with its own decision words and lookups.
- `review_sheets`: defines the review workbook's columns, and reads a filled-in workbook.
- `load`: reads all of a study's rulings, and copies their files for the run to keep.
"""

from .load import Rulings, read_all_rulings
from .review_sheets import read_review
from .rows import FEATURE_COLUMNS, RULING_COLUMNS, RULING_TYPES, UNNAMED, Row, each_once
from .ticket_logs import Ticket

__all__ = [
    "FEATURE_COLUMNS",
    "RULING_COLUMNS",
    "RULING_TYPES",
    "UNNAMED",
    "Row",
    "Rulings",
    "Ticket",
    "each_once",
    "read_all_rulings",
    "read_review",
]
