"""From a tally of records to the whole result of a study. Read it in this order.

- `assess` puts the result together, and `result` defines it.
- `groups`, `clusters`, `context` and `flaw_sizes` give the figures that stand beside the bound.
- `timeline` lays the counts out in time, for the tests of `stability` and for `time_history`.
- `checklist` and `concerns` judge the finished figures, and `audit_trail` says how they arose.
"""

from .assess import assess_risk

__all__ = ["assess_risk"]
