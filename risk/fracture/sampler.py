"""One outer realization's parts and flaws, as functions of normal scores."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...schemas.fracture.case import Case
from ...schemas.fracture.quantities import Distribution
from ..arrays import Flags, Floats
from .distributions import value_at
from .growth import Cracks, Grower
from .kernel.integrator import Growth
from .mission_levels import HARDEST, OTHERS, TIMING, grow_by_mission, with_mission_scores
from .parts import Parts
from .population import Population, population_of
from .spectrum import Spectrum
from .stress_field import stress_field
from .variables import ASPECT, DECIBELS, SIZE, Key, Quantity, part_variables

LOCATION: Key = ("location",)
# Lives within 0.02% on average, which no probability of failure can notice.
_TOLERANCE = 1e-3
_ASPECT_LIMITS = (0.001, 100.0)


class FlawDraws(NamedTuple):
    """One flaw in each of some parts. `hotter` is the share of the part at a higher stress."""

    rank: Floats
    depth: Floats
    aspect_score: Floats
    hotter: Floats


@dataclass(frozen=True)
class Sampler:
    """`case` has no epistemic uncertainty left. Scores have a row for each of `keys`."""

    case: Case
    population: Population
    variables: tuple[Quantity, ...]

    @property
    def aspect_varies(self) -> bool:
        """Whether each flaw has its own shape."""
        return isinstance(self.case.flaws.aspect, Distribution)

    @property
    def level_varies(self) -> bool:
        """Whether each mission has its own level of load."""
        scatter = self.case.scatter
        return scatter.drawn == "mission" and isinstance(scatter.decibels, Distribution)

    @property
    def keys(self) -> list[Key]:
        """The part's variables, then those of its largest flaw, and those of its missions."""
        optional = [ASPECT] * self.aspect_varies + [LOCATION] * bool(self.case.location)
        optional += [HARDEST, TIMING, OTHERS] * self.level_varies
        return [*(each.key for each in self.variables), SIZE, *optional]

    def parts(self, scores: Floats) -> tuple[Parts, dict[Key, Flags]]:
        """The parts, and which of them drew an impossible value and took the nearest limit."""
        drawn, impossible = {}, {}
        for variable, score in zip(self.variables, scores, strict=False):
            values = value_at(variable.value, score)
            impossible[variable.key] = ~variable.allows(values)
            drawn[variable.key] = np.clip(values, *np.clip(variable.limits, -1e15, 1e15))
        parts = Parts(self.case, drawn)
        return (
            with_mission_scores(parts, *scores[-3:]) if self.level_varies else parts
        ), impossible

    def largest_flaws(self, scores: Floats) -> FlawDraws:
        """The largest flaw in each part, given that it has one."""
        rows, absent = dict(zip(self.keys, scores, strict=True)), np.zeros(scores.shape[1])
        hotter = special.ndtr(-rows[LOCATION]) if LOCATION in rows else absent
        rank = self.population.first_rank(rows[SIZE])
        return FlawDraws(rank, self.population.depth(rank), rows.get(ASPECT, absent), hotter)

    def grow(
        self,
        parts: Parts,
        spectrum: Spectrum,
        flaws: FlawDraws,
        horizon: float | Floats,
        times: Floats,
    ) -> Growth:
        """Grow these flaws, one in each part."""
        location = self.case.location
        aspect = np.clip(value_at(self.case.flaws.aspect, flaws.aspect_score), *_ASPECT_LIMITS)
        factor = stress_field(location).factor(flaws.hotter) if location else 1.0
        count = len(flaws.depth)
        cracks = Cracks(flaws.depth, aspect, np.arange(count), factor, horizon=horizon)
        sizes = np.zeros((count, len(times), 2), np.float32)
        grower = Grower(spectrum, times.astype(np.float32), sizes, _TOLERANCE)
        if self.level_varies:
            return grow_by_mission(grower, parts, cracks, self.case.case.missions or 1)
        return grower.grow(parts, cracks)

    def life_of_largest(self, scores: Floats, spectrum: Spectrum, horizon: float) -> Floats:
        """The life of each part's largest flaw, with no inspection in service."""
        parts, flaws = self.parts(scores)[0], self.largest_flaws(scores)
        life: Floats = self.grow(parts, spectrum, flaws, horizon, np.zeros(0)).life
        return life


def sampler_of(realization: Case) -> Sampler:
    """The sampler for a case whose epistemic variables have been given values."""
    by_mission = DECIBELS if realization.scatter.drawn == "mission" else None
    variables = tuple(each for each in part_variables(realization) if each.key != by_mission)
    return Sampler(realization, population_of(realization), variables)
