"""From a tally of records to the whole result of a study."""

from ndescope.flows._assess.result import assess_risk

__all__ = ["assess_risk"]
