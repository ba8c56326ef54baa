"""Reads engineers' rulings: from the rulings file, a filled review workbook or a log of tickets.

- `rows`: one row of any of them as a ruling.
- `ticket_logs`: a plant's own log, with its words and its lookups.
- `review_sheets`: the columns of the review workbook, and its sheets as they come back.
- `load`: all the rulings of a study, and the copies of them that a run keeps.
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
