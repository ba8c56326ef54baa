"""The reliability of a system that fails when any of its parts does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....schemas.findings import with_findings
from ...arrays import Floats
from ..inputs.checks import in_file
from ..results import FractureResult, SystemPart, SystemResult
from .probability import quantile

_PAIRINGS, _CELLS_AT_ONCE = 4000, 2_000_000


class Component(NamedTuple):
    """So many like parts. `curves` has each outer realization's cumulative POF of one of them."""

    name: str
    copies: int
    result: FractureResult
    curves: Floats


def combine(components: Sequence[Component], levels: Sequence[float]) -> SystemResult:
    """Parts fail independently, given the uncertain parameters, which like parts share.

    Whether the uncertainties of unlike parts go together is not known. At each confidence, the
    higher of the two results is taken: that they are independent, and that they go together fully.
    """
    hazards = [-each.copies * np.log1p(-np.minimum(each.curves, 1 - 1e-16)) for each in components]
    pof = {level: -np.expm1(-_system_hazard(hazards, level)) for level in levels}
    means = np.array([hazard[:, -1].mean() for hazard in hazards])
    parts = tuple(
        SystemPart(
            case=each.name,
            title=each.result.case.title,
            count=each.copies,
            pof=float(quantile(each.curves[:, -1], max(levels))),
            share=float(mean / (means.sum() or 1)),
            resolved=all(flags[-1] for flags in each.result.resolved.values()),
        )
        for each, mean in zip(components, means, strict=True)
    )
    result = SystemResult(
        missions=components[0].result.missions,
        pof={level: tuple(curve.tolist()) for level, curve in pof.items()},
        reliability={level: 1 - float(curve[-1]) for level, curve in pof.items()},
        resolved=all(part.resolved for part in parts),
        parts=parts,
    )
    warnings = [in_file(found, each.name) for each in components for found in each.result.findings]
    return with_findings(result, warnings)


def _system_hazard(hazards: Sequence[Floats], level: float) -> Floats:
    together = np.sum([quantile(hazard, level) for hazard in hazards], axis=0)
    if sum(len(hazard) > 1 for hazard in hazards) < 2:
        return np.asarray(together)
    rng, step = np.random.default_rng(0), _CELLS_AT_ONCE // _PAIRINGS
    picks = [rng.permutation(_PAIRINGS) * len(hazard) // _PAIRINGS for hazard in hazards]
    apart = []
    for at in range(0, len(together), step):
        paired = [h[rows, at : at + step] for h, rows in zip(hazards, picks, strict=True)]
        apart.append(quantile(np.sum(paired, axis=0), level))
    return np.asarray(np.maximum(together, np.concatenate(apart)))
