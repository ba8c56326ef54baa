"""From a tally of records to the whole result of a study."""

from .assess import assess_risk

__all__ = ["assess_risk"]
