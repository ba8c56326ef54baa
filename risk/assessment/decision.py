"""Picks the governing population, and computes its bounds and its margin to the next risk level.

NASA/TM-20250004074 (R-1a) allows pooling only with an engineering rationale. A test that finds no
difference is too weak to replace that rationale, so without it the worst part number governs.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
import polars as pl

from ...schemas.study.study_file import Study
from ...schemas.tally import Tally
from .. import bounds
from ..assumptions import clustered_bound, detectable_difference
from ..bounds import Bound, RiskScale
from .groups import (
    PHYSICAL_PART,
    FeaturesPerPart,
    cluster_name,
    cluster_sizes,
    cracked_parts,
    with_clusters,
)
from .result import Decision, DescopeResult, PerPart, Reason, Sensitivity

_IS_UNNAMED = pl.col("part_number").is_null()


def decide(result: DescopeResult, tally: Tally, study: Study, scale: RiskScale) -> Decision:
    """Pick the governing population. `result` must be complete but for decision and concerns."""
    populations = _part_numbers(result, tally, scale)
    reason = _reason(result, len(populations))
    is_pooled = reason in ("one_part_number", "attested")
    if is_pooled:
        name = populations[0].name if len(populations) == 1 else None
        populations = [_Population(name, result.risk, pl.lit(True), tally)]
    governing = max(populations, key=lambda each: each.bound.upper_bound)
    x, n = governing.bound.crack_like, governing.bound.inspections
    per_parts = filter(None, (each.per_part(study, scale) for each in populations))
    # Check whether it governs only because its sample is small, and would even with no cracks.
    others = (each.bound.upper_bound for each in populations if each is not governing)
    is_by_size = not is_pooled and scale.bound(0, n).upper_bound >= max(others)
    is_by_size &= any(each.bound.inspections > n for each in populations)
    events = len(cluster_sizes(tally, study))
    share = n / result.risk.inspections
    tested = sum(bool(part.inspections) for part in result.parts)
    return Decision(
        basis="pooled" if is_pooled else "part_number",
        reason=reason,
        part_number=governing.name,
        inspections=n,
        crack_like=x,
        per_feature=governing.bound,
        per_part=max(per_parts, key=lambda each: each.upper_bound, default=None),
        cracks_to_next_level=_cracks_to_next_level(governing.bound, scale),
        sensitivity=_sensitivity(governing, result, study, scale),
        has_few_inspections=is_by_size,
        detectable_difference=None if is_pooled else detectable_difference(events, share, tested),
    )


class _Population:
    """One part number, or all of them, with its rows of the tally's units and rejections."""

    def __init__(self, name: str | None, bound: Bound, its_own: pl.Expr, tally: Tally) -> None:
        self.name, self.bound, self._its_own, self._tally = name, bound, its_own, tally

    @property
    def units(self) -> pl.DataFrame:
        return self._tally.units.filter(self._its_own)

    @property
    def rejections(self) -> pl.DataFrame:
        return self._tally.rejections.filter(self._its_own)

    def per_part(self, study: Study, scale: RiskScale) -> PerPart | None:
        """Bound the chance of a flaw per physical part. None if its feature count is unknown."""
        units = self.units
        inspected = units.group_by(cluster_name(units, PHYSICAL_PART)).agg(pl.sum("inspections"))
        inspected = inspected.drop_nulls("cluster")
        features = inspected.select(pl.max("inspections")).item()
        if given := study.hardware.features_per_part:
            listed = FeaturesPerPart(given)
            names = units["part_number"].unique().to_list() or [self.name]
            features = max(map(listed.of, names))
        if not features:
            return None
        rolled_up = scale.rolled_up((self.bound.upper_bound, features)).upper_bound
        counted = cracked_parts(units, self.rejections, scale)
        by_count = counted.upper_bound if counted else None
        return PerPart(
            **vars(scale.level(max(rolled_up, by_count or 0), features)),
            part_number=self.name,
            from_features=rolled_up,
            from_cracked_parts=by_count,
            parts=counted.parts if counted else None,
            cracked=counted.cracked if counted else None,
        )


def _part_numbers(result: DescopeResult, tally: Tally, scale: RiskScale) -> list[_Population]:
    """One population per part number.

    If every inspection has a part number, a crack without one could be on any part, so it is added
    to every population.
    """
    parts = [part for part in result.parts if part.inspections or part.crack_like]
    stray = sum(p.crack_like for p in parts if p.part_number is None and not p.inspections)
    return [
        _Population(
            part.part_number,
            scale.bound(part.crack_like + stray, part.inspections),
            pl.col("part_number").eq_missing(part.part_number) | (_IS_UNNAMED & bool(stray)),
            tally,
        )
        for part in parts
        if part.inspections or part.part_number is not None
    ]


def _reason(result: DescopeResult, part_numbers: int) -> Reason:
    (item,) = (each for each in result.checklist if each.item == "aggregation")
    if part_numbers == 1:
        return "one_part_number"
    if item.status == "attested":
        return "attested"
    return "contradicted" if item.attestations else "not_attested"


def _cracks_to_next_level(bound: Bound, scale: RiskScale) -> int | None:
    x, n = bound.crack_like, bound.inspections
    if bound.likelihood > len(scale.limits):
        return None
    more = range(n - x + 1)
    return bisect_left(
        more, True, key=lambda k: scale.level_of(x + k, n).likelihood > bound.likelihood
    )


def _sensitivity(
    population: _Population, result: DescopeResult, study: Study, scale: RiskScale
) -> Sensitivity:
    x, n, upper = (
        population.bound.crack_like,
        population.bound.inspections,
        population.bound.upper_bound,
    )
    context, share = result.context, study.inspection.share_kept
    # Where a hone can clear a rejection, a crack counts only if it is found twice.
    finds = 2 if result.counts.cleared else 1
    pod = context.missed_flaws_pod
    clustered = any_size = None
    if context.clustered and n:
        units, cracks = population.units, population.rejections.filter("crack_like")
        fields = dict.fromkeys([PHYSICAL_PART, study.similitude.cluster or PHYSICAL_PART])
        figures = [_clustered(units, cracks, field, n, scale) for field in fields]
        clustered, any_size = (
            scale.level(max(upper, *each)) for each in zip(*figures, strict=True)
        )
    kept = None if share is None else bounds.with_reduced_inspection(upper, share, scale.pod)
    any_time = float(bounds.anytime_upper_bound(x, n, scale.confidence)) if n else 1.0
    is_pooled = n == result.risk.inspections
    return Sensitivity(
        one_more_crack=scale.level_of(x + 1, n),
        missed_flaws=scale.level(bounds.with_missed_flaws(upper, pod**finds)) if pod else None,
        finds_needed=finds,
        clustered=clustered,
        clustered_any_size=any_size,
        any_time=scale.level(any_time),
        all_initial_rejections=scale.level_of(max(x, population.rejections.height), n),
        reduced_inspection=None if kept is None else scale.level(kept),
        per_vehicle=context.per_vehicle if is_pooled else context.per_vehicle_unpooled,
    )


def _clustered(
    units: pl.DataFrame, cracks: pl.DataFrame, field: str, inspections: int, scale: RiskScale
) -> Sequence[float]:
    """The bound for clusters like those seen, and for clusters as large as a whole group."""
    counts = np.sort(with_clusters(cracks, field).group_by("cluster").len()["len"].to_numpy())
    sizes = with_clusters(units, field).group_by("cluster").agg(pl.sum("inspections"))
    largest = sizes.select(pl.max("inspections")).item()
    return [clustered_bound(counts, inspections, scale.confidence, size) for size in (0, largest)]
