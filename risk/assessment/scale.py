"""Applies a study's confidence, matrix and POD to any counts or probability."""

from ...schemas.study.study_file import Study
from .. import Bound, upper_bound
from .result import Level


class Scale:
    """The study's confidence, matrix and POD, applied to any counts."""

    def __init__(self, study: Study) -> None:
        self.confidence = study.settings.confidence
        self.limits = upper_bound.limits_of(study.settings.matrix)
        self.pod = study.inspection.pod or upper_bound.QUALIFYING_POD

    def bound(self, x: int, n: int) -> Bound:
        """The bound for x in n."""
        return upper_bound.bound_of(x, n, self.confidence, self.limits, self.pod)

    def level(self, probability: float, features: int = 1) -> Level:
        """Where a probability stands."""
        likelihood = upper_bound.likelihood(probability, self.limits)
        return Level(probability, upper_bound.nines(probability), likelihood, features)

    def rolled_up(self, *chances: tuple[float, int]) -> Level:
        """The chance of any flaw among several features, given as (chance, how many) pairs."""
        return self.level(upper_bound.at_least_one(chances), sum(count for _, count in chances))
