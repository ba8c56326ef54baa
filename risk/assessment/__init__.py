"""From a tally of records to the whole result of a study. Read it in this order.

- `assess` puts the result together, and `result` defines it.
- `groups` and `context` give the figures that stand beside the bound.
- `timeline` lays the counts out in time, for the tests and control charts of `stability`.
- `checklist` judges the finished figures, and `decision` picks the population that governs.
- `concerns` lists what weakens them, and `audit_trail` says how they arose.
"""

from .assess import assess_risk

__all__ = ["assess_risk"]
