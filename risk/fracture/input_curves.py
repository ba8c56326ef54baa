"""A case's loads, flaws, POD and stress field as points to plot."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ...schemas.fracture.case import Case
from ...schemas.fracture.quantities import Distribution
from ..arrays import Floats
from .detection import miss_chance, size_found_90
from .distributions import median, value_at
from .kernel.lanes import CYCLES
from .parts import Parts
from .population import flaws_before_inspection
from .results import InputCurves
from .spectrum import AMPLITUDES, MEANS, exponent_of, levels_of

_SCORES = np.linspace(-4.0, 10.0, 1401)
# The flaws are shown down to this many in a part, or to a ten-thousandth of their number.
_RAREST = 1e-7
_POINTS, _MOST_REALIZATIONS, _FEWEST_FOR_A_BAND, _LEVELS_FROM_A_FILE = 50, 100, 10, 48


def input_curves(case: Case, realizations: Sequence[Case] = ()) -> InputCurves:
    """The band of the flaw sizes comes from `realizations`, if they differ in them."""
    sizes = _flaw_sizes(case)
    band: list[Floats] = []
    if sizes.size and len({each.flaws for each in realizations}) >= _FEWEST_FOR_A_BAND:
        curves = [_exceedance(each, sizes) for each in realizations[:_MOST_REALIZATIONS]]
        band = [sizes, *np.quantile(curves, [0.05, 0.95], axis=0)]
    flaws = [sizes, _exceedance(case, sizes), _exceedance(case, sizes, inspected=True)]
    return InputCurves(
        mission=tuple(mission_levels(case)),
        flaws=tuple((a, before, after) for a, before, after in np.array(flaws).T.tolist()),
        flaws_band=tuple((a, low, high) for a, low, high in np.array(band).T.tolist()),
        pod=dict(_pod_curves(case)),
        stress_field=tuple(_stress_field(case)),
    )


def mission_levels(case: Case) -> Iterator[tuple[str, float, float, float]]:
    """Each level's load, cycles, and lowest and highest stress. A load's largest come first."""
    parts, exponent = Parts(case), exponent_of(case)
    for index, load in enumerate(case.loads):
        levels = np.array(levels_of(parts, index, exponent, _LEVELS_FROM_A_FILE), dtype=float)
        mean, amplitude = levels[:, MEANS].sum(axis=1), levels[:, AMPLITUDES].sum(axis=1)
        for at in np.argsort(-amplitude):
            low, high = float(mean[at] - amplitude[at]), float(mean[at] + amplitude[at])
            yield load.name or f"Load {index + 1}", float(levels[at, CYCLES]), low, high


def _flaw_sizes(case: Case) -> Floats:
    size, count = case.flaws.size, flaws_before_inspection(case.flaws)
    if not isinstance(size, Distribution) or not count:
        return np.zeros(0)
    sizes = value_at(size, np.linspace(-2.5, -special.ndtri(min(_RAREST / count, 1e-4)), 100))
    sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
    return np.geomspace(sizes[0], sizes[-1], _POINTS) if len(set(sizes)) > 1 else np.zeros(0)


def _exceedance(case: Case, sizes: Floats, *, inspected: bool = False) -> Floats:
    if not sizes.size:
        return sizes
    grid, shares = value_at(case.flaws.size, _SCORES), -np.diff(special.ndtr(-_SCORES))
    if inspected and (inspection := case.inspection) and inspection.before_service:
        middles = (grid[1:] + grid[:-1]) / 2
        shares *= miss_chance(inspection.pod, middles, inspection.allowable_size)
    larger = np.append(np.cumsum(shares[::-1])[::-1], 0.0)
    return np.asarray(flaws_before_inspection(case.flaws) * np.interp(sizes, grid, larger))


def _pod_curves(case: Case) -> Iterator[tuple[str, tuple[tuple[float, float], ...]]]:
    if (inspection := case.inspection) is None:
        return
    pods = {"Before service": inspection.pod} if inspection.before_service else {}
    if inspection.interval or inspection.target_pof:
        pods["In service"] = inspection.service_pod or inspection.pod
    if len(pods) > len(set(pods.values())):
        pods = {"Before service and in service": inspection.pod}
    for name, pod in pods.items():
        found = size_found_90(pod, inspection.allowable_size)
        sizes = np.linspace(0, 2 * (found or max(pod.sizes, default=median(case.flaws.size))), 81)
        chances = 1 - miss_chance(pod, sizes, inspection.allowable_size)
        yield name, tuple(zip(sizes.tolist(), chances.tolist(), strict=True))


def _stress_field(case: Case) -> Iterator[tuple[float, float, float]]:
    if (location := case.location) is None:
        return
    for degrees in (0.0, 30.0, 60.0, 80.0) if location.around == "cosine" else (0.0,):
        for station, factor in zip(location.stations, location.factors, strict=True):
            yield station, degrees, factor * float(np.cos(np.radians(degrees)))
