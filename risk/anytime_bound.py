"""A bound that holds on all nights at once: a beta-binomial mixture confidence sequence."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import Flags, Floats
from .bisection import narrow

# The mixture is an even blend of Beta(1, b), one for each decade that the rate might lie in.
# The guarantee needs it to be fixed before the data are seen, so it is no setting.
_PRIOR_B = 10.0 ** np.arange(7)
_HALVINGS = 60


def anytime_upper_bound(rejections: ArrayLike, inspections: ArrayLike, confidence: float) -> Floats:
    """The largest rate p whose likelihood is at least (1 − confidence) times the mixture's.

    The ratio of the two is a martingale under the true p, so by Ville's inequality the chance
    that this bound ever falls below p is at most 1 − confidence.
    """
    n = np.asarray(inspections, dtype=float)
    x = np.minimum(np.asarray(rejections, dtype=float), n)
    each = special.betaln(1 + x[..., None], _PRIOR_B + (n - x)[..., None]) + np.log(_PRIOR_B)
    floor = np.logaddexp.reduce(each, axis=-1) - np.log(len(_PRIOR_B)) + np.log1p(-confidence)
    low, high = np.log(np.maximum(x, 1e-3) / np.maximum(n, 1)), np.zeros_like(floor)

    def is_plausible(log_rate: Floats) -> Flags:
        return np.asarray(x * log_rate + special.xlogy(n - x, -np.expm1(log_rate)) >= floor)

    return np.asarray(np.exp(narrow(is_plausible, low, high, _HALVINGS)[1]))
