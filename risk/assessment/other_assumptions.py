"""The bound under other assumptions: whole parts, clusters, missed flaws and nightly looks."""

from collections.abc import Sequence

from ...schemas.fields import fold
from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from ...schemas.wording import quote
from .. import upper_bound
from ..anytime_bound import anytime_upper_bound
from .clusters import NO_SERIALS, clustered, cracked_parts
from .crack_growth_result import CrackGrowth
from .result import Context, Level, Part, Reported, Similitude
from .scale import Scale


class FeatureCounts:
    """`features_per_part` by part number. A part that is not listed is taken to be the largest."""

    def __init__(self, given: int | dict[str, int]) -> None:
        listed = {} if isinstance(given, int) else given
        self._listed = {fold(name): count for name, count in listed.items()}
        self.most = given if isinstance(given, int) else max(given.values())

    def of(self, part_number: str | None) -> int:
        """The features on one part."""
        return self._listed.get(fold(part_number or ""), self.most)


def context(
    tally: Tally,
    study: Study,
    scale: Scale,
    parts: Sequence[Part],
    similitude: Similitude,
    growth: CrackGrowth | None,
) -> Context:
    """Each figure stands beside the paper's bound, never in its place."""
    counts, pod, share = tally.counts, study.inspection.pod, study.inspection.share_kept
    x, n = counts.crack_like, counts.inspections
    upper = scale.bound(x, n).upper_bound
    given = study.hardware.features_per_part
    inspected = [part for part in parts if part.inspections]
    own_bounds = {fold(part.part_number or ""): part.upper_bound for part in inspected}
    own_levels = [part.per_part for part in inspected if part.per_part]
    kept = None if share is None else upper_bound.with_reduced_inspection(upper, share, scale.pod)
    known_pods = [each for each in (pod, growth and growth.pod_at_critical) if each]
    lowest_pod = min(known_pods, default=None)
    missed = scale.level(upper_bound.with_missed_flaws(upper, lowest_pod)) if lowest_pod else None
    in_clusters, by_part = clustered(tally, study, scale, similitude), cracked_parts(tally, scale)
    figures = (
        ("clustered", in_clusters, NO_SERIALS),
        ("cracked_parts", by_part, NO_SERIALS),
        ("missed_flaws", missed, "The study states no POD and links no POD study."),
    )
    return Context(
        pod=scale.pod,
        pod_stated=pod is not None,
        share_kept=share,
        per_part=scale.rolled_up((upper, FeatureCounts(given).most)) if given else None,
        per_part_unpooled=max(own_levels, key=lambda level: level.upper_bound, default=None),
        per_vehicle=_vehicle(study, scale, {"": upper}),
        per_vehicle_unpooled=_vehicle(study, scale, own_bounds),
        per_hundred_features=scale.rolled_up((upper, 100)),
        missed_flaws=missed,
        reduced_inspection=None if kept is None else scale.level(kept),
        any_time=scale.level(float(anytime_upper_bound(x, n, scale.confidence))),
        one_more_crack=scale.level(scale.bound(x + 1, n).upper_bound),
        all_initial_rejections=scale.level(scale.bound(counts.initial_rejections, n).upper_bound),
        reported=_reported(tally, study, scale),
        clustered=in_clusters,
        cracked_parts=by_part,
        missed_flaws_pod=lowest_pod,
        reasons={name: reason for name, figure, reason in figures if figure is None},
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
