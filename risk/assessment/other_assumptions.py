"""The bound under other assumptions: whole parts, vehicles, missed flaws and nightly looks."""

from collections.abc import Sequence

from ...schemas.errors import quote
from ...schemas.fields import fold
from ...schemas.study import Study
from ...schemas.tally import Tally
from .. import Bound, upper_bound
from ..anytime_bound import anytime_upper_bound
from .result import Context, Level, Part, Reported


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


class FeatureCounts:
    """`features_per_part` by part number. A part that is not listed is taken to be the largest."""

    def __init__(self, given: int | dict[str, int]) -> None:
        listed = {} if isinstance(given, int) else given
        self._listed = {fold(name): count for name, count in listed.items()}
        self.most = given if isinstance(given, int) else max(given.values())

    def of(self, part_number: str | None) -> int:
        """The features on one part."""
        return self._listed.get(fold(part_number or ""), self.most)


def context(tally: Tally, study: Study, scale: Scale, parts: Sequence[Part]) -> Context:
    """Each figure stands beside the paper's bound, never in its place."""
    counts, pod, share = tally.counts, study.inspection.pod, study.inspection.share_kept
    x, n = counts.crack_like, counts.inspections
    upper = scale.bound(x, n).upper_bound
    given = study.hardware.features_per_part
    inspected = [part for part in parts if part.inspections]
    own_bounds = {fold(part.part_number or ""): part.upper_bound for part in inspected}
    own_levels = [part.per_part for part in inspected if part.per_part]
    kept = None if share is None else upper_bound.with_reduced_inspection(upper, share, scale.pod)
    return Context(
        pod=scale.pod,
        pod_stated=pod is not None,
        share_kept=share,
        per_part=scale.rolled_up((upper, FeatureCounts(given).most)) if given else None,
        per_part_unpooled=max(own_levels, key=lambda level: level.upper_bound, default=None),
        per_vehicle=_vehicle(study, scale, {"": upper}),
        per_vehicle_unpooled=_vehicle(study, scale, own_bounds),
        per_hundred_features=scale.rolled_up((upper, 100)),
        missed_flaws=scale.level(upper_bound.with_missed_flaws(upper, pod)) if pod else None,
        reduced_inspection=None if kept is None else scale.level(kept),
        any_time=scale.level(float(anytime_upper_bound(x, n, scale.confidence))),
        one_more_crack=scale.level(scale.bound(x + 1, n).upper_bound),
        all_initial_rejections=scale.level(scale.bound(counts.initial_rejections, n).upper_bound),
        reported=_reported(tally, study, scale),
    )


def _reported(tally: Tally, study: Study, scale: Scale) -> Reported | None:
    """Records with no place for reportable indications say nothing of their rate."""
    found = scale.bound(int(tally.daily["reported"].sum()), tally.counts.inspections)
    listed = {"reported_features", "features_reported"} & set(study.mapped_fields)
    if not (found.crack_like or listed or "report" in study.values.get("result", {})):
        return None
    return Reported(found.crack_like, found.rate, found.upper_bound)


def _vehicle(study: Study, scale: Scale, bounds: dict[str, float]) -> Level | None:
    """A part with no bound of its own takes the worst."""
    fitted, given = study.hardware.parts_per_vehicle, study.hardware.features_per_part
    if not fitted or not given:
        return None
    features, worst = FeatureCounts(given), max(bounds.values())
    if isinstance(fitted, int):
        return scale.rolled_up((worst, fitted * features.most))
    return scale.rolled_up(
        *((bounds.get(fold(part), worst), k * features.of(part)) for part, k in fitted.items())
    )


def quantity_warnings(study: Study, parts: Sequence[Part]) -> list[str]:
    """Part numbers in `[hardware]` that the data lack, and the other way round."""
    counted = {fold(part.part_number): part.part_number for part in parts if part.part_number}
    warnings = []
    for key, consequence in (
        ("features_per_part", "Each is taken to have as many features as the largest part"),
        ("parts_per_vehicle", "They are not in the figure for a vehicle"),
    ):
        given = getattr(study.hardware, key)
        if not isinstance(given, dict):
            continue
        listed = {fold(name): name for name in given}
        if unknown := [name for folded, name in listed.items() if folded not in counted]:
            warnings.append(f"[hardware] {key} names parts with no records: {_some(unknown)}.")
        if missing := [name for folded, name in counted.items() if folded not in listed]:
            warnings.append(f"[hardware] {key} lacks {_some(missing)}. {consequence}.")
    return warnings


def _some(names: list[str]) -> str:
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return ", ".join(quote(name) for name in names[:5]) + more
