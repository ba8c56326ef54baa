"""Probabilistic damage tolerance, after Shimizu, Goyal, Nordendale, Qu, Strizzi and Taylor.

The results are public. The functions that give them are in `ndescope.flows`.
"""

from .results import DistributionFit, EifsResult, FractureResult, LifeResult

__all__ = ["DistributionFit", "EifsResult", "FractureResult", "LifeResult"]
