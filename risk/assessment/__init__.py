"""Turns a study's tally of records into its full risk assessment. Read it in this order.

- `assess` puts the result together, and `result` defines it.
- `groups` and `context` compute per-group bounds and the supporting estimates.
- `timeline` bins the counts by date, for the tests and control charts of `stability`.
- `checklist` checks the method's conditions, and `decision` picks the governing population.
- `concerns` lists what weakens the result, and `audit_trail` traces n and x to the inputs.
"""

from .assess import assess_risk

__all__ = ["assess_risk"]
