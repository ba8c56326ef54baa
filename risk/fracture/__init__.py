"""Predicts fatigue crack growth and the probability of failure (probabilistic damage tolerance).

The method follows Shimizu, Goyal, Nordendale, Qu, Strizzi and Taylor. The result classes are
public, and the functions that return them are in `ndescope.flows`. Read in this order:

results     what the analyses return
inputs/     what a case means: its variables, flaws and loads, and the checks on them
growth      grows a batch of cracks, with the compiled code in kernel/ and geometries/
sampling/   the two Monte Carlo loops
analyses/   a deterministic life, a probability of failure, and a system's reliability
fitting/    inputs for a case, from test data
"""

from .fitting.results import DistributionFit
from .results import EifsResult, FractureResult, LifeResult

__all__ = ["DistributionFit", "EifsResult", "FractureResult", "LifeResult"]
