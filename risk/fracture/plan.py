"""The outer loop's draws, and what all its realizations share."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...schemas.fracture.case import Case
from ..arrays import Floats
from .distributions import value_at
from .importance_sampling import Proposal, aim
from .sampler import Sampler, sampler_of
from .spectrum import Spectrum, spectrum_of
from .variables import Quantity, epistemic_variables, name_of, replaced

DEFAULT_REALIZATIONS = 100
_LEVEL_COUNTS = (4, 6, 8, 12, 16, 24, 32, 48, 64, 128)
# On the logarithm of life: the mean size of the error from merging levels, and the mean error.
_MERGING_ERROR, _MERGING_BIAS = 0.01, 0.003
_OUTER, _MERGING = range(2)


@dataclass(frozen=True)
class Plan:
    """Each of `realizations` is the case with numbers for its epistemic variables.

    `draws` holds those numbers by the variable's name, and `cut` the share of each distribution
    that was left out as impossible.
    """

    case: Case
    missions: int
    realizations: tuple[Case, ...]
    draws: dict[str, Floats]
    cut: dict[str, float]
    spectrum: Spectrum
    merging_error: float


def plan_for(case: Case, *, count: int | None = None) -> Plan:
    """Draw the outer loop by Latin hypercube. `count` overrides the case's own."""
    variables = epistemic_variables(case)
    count = count or ((case.case.epistemic or DEFAULT_REALIZATIONS) if variables else 1)
    rng = np.random.default_rng([case.case.seed, _OUTER])
    points = qmc.LatinHypercube(len(variables), scramble=count > 1, rng=rng).random(count)
    scores = _correlated(variables, special.ndtri(points.T))
    realizations, draws, cut = [case] * count, {}, {}
    for variable, score in zip(variables, scores, strict=True):
        name = name_of(variable.key)
        draws[name], cut[name] = _within_limits(variable, score)
        pairs = zip(realizations, draws[name].tolist(), strict=True)
        realizations = [replaced(each, variable.key, value) for each, value in pairs]
    missions = case.case.missions or 1
    spectrum, error = _fewest_levels(at_medians(case), spectrum_of(case), missions)
    return Plan(case, missions, tuple(realizations), draws, cut, spectrum, error)


def at_medians(case: Case) -> Case:
    """The case with every epistemic variable at its median."""
    for variable in epistemic_variables(case):
        case = replaced(case, variable.key, float(value_at(variable.value, 0.0)))
    return case


def aimed_proposal(
    sampler: Sampler, spectrum: Spectrum, missions: int, rng: np.random.Generator
) -> Proposal:
    """Where this realization's parts fail. Lives well past the last mission show the way."""

    def life_of(scores: Floats) -> Floats:
        return sampler.life_of_largest(scores, spectrum, 1e4 * missions)

    return aim(life_of, len(sampler.keys), missions, rng)


def _correlated(variables: list[Quantity], scores: Floats) -> Floats:
    for second in range(1, len(variables)):
        before, variable = variables[second - 1], variables[second]
        if before.key[:-1] == variable.key[:-1]:
            rho = getattr(variable.parent, "correlation", 0.0)
            scores[second] = rho * scores[second - 1] + np.sqrt(1 - rho**2) * scores[second]
    return scores


def _within_limits(variable: Quantity, scores: Floats) -> tuple[Floats, float]:
    """Draws from the part of the distribution that has a meaning, and the share that has none."""
    grid = np.linspace(-8, 8, 16_001)
    possible = grid[variable.allows(value_at(variable.value, grid))]
    low, high = special.ndtr(possible[[0, -1]])
    inside = special.ndtri(low + (high - low) * special.ndtr(scores))
    return value_at(variable.value, inside), float(1 - (high - low))


def _fewest_levels(case: Case, full: Spectrum, missions: int) -> tuple[Spectrum, float]:
    """The shortest merged spectrum that gives failing parts the same lives, and its error."""
    counts = [count for count in _LEVEL_COUNTS if count < full.mergeable_levels(case)]
    if not counts:
        return full, 0.0
    sampler, rng = sampler_of(case), np.random.default_rng([case.case.seed, _MERGING])
    scores, _ = aimed_proposal(sampler, full, missions, rng).draw(4096, rng)

    def log_life(spectrum: Spectrum) -> Floats:
        life = sampler.life_of_largest(scores, spectrum, 2.0 * missions)
        return np.log(np.clip(life, 0.5, 2.0 * missions))

    exact = log_life(full)
    telling = (exact > np.log(0.5)) & (exact < np.log(2.0 * missions))
    for count in counts if telling.sum() >= 50 else []:
        merged = full.collapsed(count)
        errors = (log_life(merged) - exact)[telling]
        if np.abs(errors).mean() < _MERGING_ERROR and abs(errors.mean()) < _MERGING_BIAS:
            return merged, float(np.abs(errors).mean())
    return full, 0.0
