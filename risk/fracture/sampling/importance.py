"""Draws parts by importance sampling: oversamples likely failures, and weights to correct."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...arrays import Floats

_PILOT_PARTS, _PILOT_ROUNDS, _ELITE = 2048, 6, 100
_FARTHEST = 10.0
_UNSHIFTED_SHARE, _WIDE_SHARE = 0.2, 0.15


@dataclass(frozen=True)
class Proposal:
    """The proposal distribution: a mixture of normals over the variables' normal scores.

    Its components are the true distribution, which bounds every weight; a wide normal, which covers
    failures that the pilot sample missed; and a normal centred at each row of `shifts`.
    """

    shifts: Floats

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw scores (a row per variable) from a scrambled Sobol set, and each part's weight."""
        shares, centres, spreads = self._components()
        sobol = qmc.Sobol(centres.shape[1] + 1, rng=rng)
        points = sobol.random_base2((count - 1).bit_length())[:count].T.copy() + 2.0**-31
        which = np.searchsorted(np.cumsum(shares)[:-1], points[0])
        scores = centres.T.take(which, axis=1) + spreads[which] * special.ndtri(points[1:])
        # Each component's density over the true one. einsum, unlike BLAS, sums in one fixed order.
        log_ratios = np.einsum("cv,vn->cn", centres, scores) - (centres**2).sum(1)[:, None] / 2
        square = np.einsum("vn,vn->n", scores, scores)
        log_ratios[1] = square * (1 - spreads[1] ** -2) / 2 - len(scores) * np.log(spreads[1])
        density = np.einsum("c,cn->n", shares, np.exp(np.minimum(log_ratios, 600)))
        return scores, 1 / density

    def _components(self) -> tuple[Floats, Floats, Floats]:
        aimed, variables = self.shifts.shape
        shares = [_UNSHIFTED_SHARE, _WIDE_SHARE if aimed else 1 - _UNSHIFTED_SHARE]
        shares += [(1 - sum(shares)) / max(aimed, 1)] * aimed
        centres = np.vstack([np.zeros((2, variables)), self.shifts])
        spreads = np.array([1.0, 1 + 2 / np.sqrt(variables), *[1.0] * aimed])
        return np.array(shares), centres, spreads


def fit_proposal(
    life_of: Callable[[Floats], Floats], variables: int, missions: int, rng: np.random.Generator
) -> Proposal:
    """Fit the proposal to failures at early, middle and last missions (cross-entropy method)."""
    targets = np.unique(np.geomspace(1, missions, 4).round())
    proposal = Proposal(np.zeros((0, variables)))
    reached = np.zeros(len(targets), bool)
    for _ in range(_PILOT_ROUNDS):
        scores, weights = proposal.draw(_PILOT_PARTS, rng)
        life = life_of(scores)
        if not (finite := np.sort(life[np.isfinite(life)])).size:
            continue
        level = finite[min(_ELITE, finite.size) - 1]
        elites = [life <= max(target, level) for target in targets]
        settled = reached.all()
        reached = targets >= finite[0]
        proposal = Proposal(np.array([_centre(scores[:, e], weights[e]) for e in elites]))
        if settled and level <= targets[0]:
            break
    # Drop the shifts for missions by which no part failed, but keep the last: it is the closest.
    reached[-1] = True
    return Proposal(proposal.shifts[reached]) if len(proposal.shifts) else proposal


def _centre(scores: Floats, weights: Floats) -> Floats:
    """The weighted mean, with the largest weights capped so that no single part dominates."""
    weights = np.minimum(weights, np.sort(weights)[-min(8, len(weights))])
    centre: Floats = (scores * weights).sum(axis=1) / weights.sum()
    return centre / max(1.0, float(np.sqrt((centre**2).sum())) / _FARTHEST)
