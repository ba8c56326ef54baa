"""Risk in context: the bound for whole parts, and with clusters or missed flaws allowed for."""

from collections.abc import Sequence

from ...schemas.fields import fold
from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from .. import bounds
from ..bounds import Level, RiskScale
from .clusters import clustered, cracked_parts
from .crack_growth_result import CrackGrowth
from .groups import FeaturesPerPart
from .result import Context, Part, Reported, Similitude

_NO_SERIALS = (
    "The counted records give no serial numbers, so it is not known which cracks share a part. "
    "If they do share parts, the method's bound holds less often than its confidence says."
)


def context(
    tally: Tally,
    study: Study,
    scale: RiskScale,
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
    kept = None if share is None else bounds.with_reduced_inspection(upper, share, scale.pod)
    known_pods = [each for each in (pod, growth and growth.pod_at_critical) if each]
    lowest_pod = min(known_pods, default=None)
    missed = scale.level(bounds.with_missed_flaws(upper, lowest_pod)) if lowest_pod else None
    in_clusters, cracked = clustered(tally, study, scale, similitude), cracked_parts(tally, scale)
    figures = (
        ("clustered", in_clusters, _NO_SERIALS),
        ("cracked_parts", cracked, _NO_SERIALS),
        ("missed_flaws", missed, "The study states no POD and links no POD study."),
    )
    return Context(
        pod=scale.pod,
        pod_stated=pod is not None,
        share_kept=share,
        per_part=scale.rolled_up((upper, FeaturesPerPart(given).most)) if given else None,
        per_part_unpooled=max(own_levels, key=lambda level: level.upper_bound, default=None),
        per_vehicle=_vehicle(study, scale, {"": upper}),
        per_vehicle_unpooled=_vehicle(study, scale, own_bounds),
        per_hundred_features=scale.rolled_up((upper, 100)),
        missed_flaws=missed,
        reduced_inspection=None if kept is None else scale.level(kept),
        any_time=scale.level(float(bounds.anytime_upper_bound(x, n, scale.confidence))),
        one_more_crack=scale.level_of(x + 1, n),
        all_initial_rejections=scale.level_of(counts.initial_rejections, n),
        reported=_reported(tally, study, scale),
        clustered=in_clusters,
        cracked_parts=cracked,
        missed_flaws_pod=lowest_pod,
        reasons={name: reason for name, figure, reason in figures if figure is None},
    )


def _reported(tally: Tally, study: Study, scale: RiskScale) -> Reported | None:
    """Records with no place for reportable indications say nothing of their rate."""
    found = scale.bound(int(tally.daily["reported"].sum()), tally.counts.inspections)
    listed = {"reported_features", "features_reported"} & set(study.mapped_fields)
    if not (found.crack_like or listed or "report" in study.values.get("result", {})):
        return None
    return Reported(found.crack_like, found.rate, found.upper_bound)


def _vehicle(study: Study, scale: RiskScale, by_part: dict[str, float]) -> Level | None:
    """The chance of any flaw on a vehicle. A part with no bound of its own takes the worst."""
    fitted, given = study.hardware.parts_per_vehicle, study.hardware.features_per_part
    if not fitted or not given:
        return None
    features, worst = FeaturesPerPart(given), max(by_part.values())
    if isinstance(fitted, int):
        return scale.rolled_up((worst, fitted * features.most))
    return scale.rolled_up(
        *((by_part.get(fold(part), worst), k * features.of(part)) for part, k in fitted.items())
    )
