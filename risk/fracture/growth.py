"""Grows a batch of cracks: turns a case's quantities into the kernel's inputs, and runs it."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .geometries import solution_for
from .geometries.solution import Solution
from .kernel import lanes
from .kernel.compiled import callback, entry_point
from .kernel.integrator import Growth, Job, grow_all
from .kernel.lanes import HUGE
from .parts import Parts, Values
from .spectrum import Spectrum

# The error allowed in one step's second-order estimate. Lives come out within about 0.1%.
TOLERANCE = 2e-4
# A life of more missions than this counts as endless.
FOREVER = 1e15

_SMALL_CRACK = {"si": 38.1e-6, "us": 0.0015}


def grow(
    parts: Parts,
    spectrum: Spectrum,
    depth: Floats,
    *,
    aspect: Values | None = None,
    stress_factor: Values = 1.0,
    horizon: Values = FOREVER,
    times: Sequence[float] | Floats = (),
    tolerance: float = TOLERANCE,
) -> Growth:
    """Grow one crack in each part, until it fails or outlives `horizon` missions.

    `stress_factor` comes from the crack's location. `times`, rising and below the horizon, are
    when to record sizes; a size after failure means nothing.
    """
    case, solution = parts.case, solution_for(parts.case)
    if solution.runs_through:
        aspect = 1.0
    inputs = {
        "depth": np.clip(depth, 1e-12, HUGE),
        "aspect": parts.get("flaws", "aspect") if aspect is None else aspect,
        "horizon": np.minimum(horizon, FOREVER),
        **_geometry(parts),
        **_material(parts),
        **_stress_scales(parts, stress_factor),
    }
    levels, peaks = spectrum.levels(parts), spectrum.peaks(parts)
    rows = dict(enumerate(inputs.get(name, 0.0) for name in lanes.INPUTS))
    first_load = len(lanes.ROWS)
    rows.update(enumerate((value for load in levels + peaks for value in load), first_load))
    memory = np.zeros((first_load + 5 * len(levels + peaks), lanes.LANES), np.float32)
    varying = [row for row, value in rows.items() if isinstance(value, np.ndarray)]
    values = np.array([rows[row] for row in varying], np.float32)
    for row, value in rows.items():  # Idle lanes hold the first crack, so they stay finite.
        memory[row] = value[:1].sum() if isinstance(value, np.ndarray) else value
    loads = memory[first_load:].reshape(-1, 5, lanes.LANES)
    job = Job(
        memory=memory,
        record=memory[:first_load].reshape(-1).view(lanes.LAYOUT),
        levels=loads[: len(levels)],
        peaks=loads[len(levels) :],
        rows=np.array(varying, np.int64),
        values=values,
        uses_nasgro=case.material.law == "nasgro",
        tolerance=np.float32(tolerance),
        times=np.array(times, np.float32),
        counters=np.full((3, lanes.LANES), -1, np.int64),
    )
    return _run(job, solution, len(depth))


def _run(job: Job, solution: Solution, cracks: int) -> Growth:
    out = Growth(
        life=np.zeros(cracks),
        cause=np.zeros(cracks, np.uint8),
        faults=np.zeros(cracks, np.uint8),
        time_outside=np.zeros(cracks, np.float32),
        final_size=np.zeros((cracks, 2), np.float32),
        sizes=np.zeros((cracks, len(job.times), 2), np.float32),
    )
    entry_point(grow_all)(job, callback(solution.find_factors), out)
    out.life[out.cause == lanes.SURVIVED] = np.inf
    return out


def deepest(parts: Parts) -> Values:
    """The depth at which a crack counts as failed, whatever the load."""
    return _geometry(parts)["failure_depth"]


def _geometry(parts: Parts) -> dict[str, Values]:
    def get(name: str) -> Values:
        return np.clip(parts.get("geometry", name, default=HUGE), 1e-12, HUGE)

    section = solution_for(parts.case).section(get)
    return section._asdict() | {
        "cracks": float(parts.case.geometry.cracks),
        "failure_depth": np.minimum(get("failure_depth"), section.wall),
    }


def _material(parts: Parts) -> dict[str, Values]:
    def get(name: str, default: Values = np.nan) -> Values:
        return parts.get("material", name, default=default)

    inputs = {
        "log_coefficient": np.log(get("C")),
        "exponent": get("m", get("n")),
        "toughness": np.clip(get("toughness"), 1e-12, HUGE),
        "yield_strength": np.clip(get("yield_strength", HUGE), 1e-12, HUGE),
        "threshold": get("threshold"),
    }
    if parts.case.material.law == "paris":
        return inputs
    a0, a1 = closure_constants(get("alpha"), get("smax_over_flow"))
    # The version 4 threshold is the version 3 one, given this dK0.
    from_version_4 = get("dK1") / (1 - a0) ** (1 + get("Cth_plus"))
    critical_k = inputs["toughness"]
    if parts.case.material.Bk is not None:
        plane_strain = 2.5 * (inputs["toughness"] / inputs["yield_strength"]) ** 2
        relative = get("Ak") * parts.get("geometry", "thickness") / plane_strain
        critical_k = critical_k * (1 + get("Bk") * np.exp(-(relative**2)))
    through = solution_for(parts.case).runs_through
    return inputs | {
        # A thin sheet's extra toughness belongs to a crack that runs through it.
        "toughness": critical_k if through else inputs["toughness"],
        "critical_k": critical_k,
        "threshold": get("dK0", from_version_4),
        "p": get("p"),
        "q": get("q"),
        "cth_plus": get("Cth_plus"),
        "cth_minus": get("Cth_minus"),
        "small_crack": get("small_crack", _SMALL_CRACK[parts.case.case.units]),
        "a0": a0,
        "a1": a1,
        "log_open": np.log(1 - a0),
    }


def closure_constants(alpha: Values, smax_over_flow: Values) -> tuple[Values, Values]:
    """A0 and A1 of Newman's crack opening function."""
    a0 = (0.825 - 0.34 * alpha + 0.05 * alpha**2) * np.cos(np.pi * smax_over_flow / 2) ** (
        1 / alpha
    )
    return a0, (0.415 - 0.071 * alpha) * smax_over_flow


def _stress_scales(parts: Parts, stress_factor: Values) -> dict[str, Values]:
    located = parts.case.location.scales if parts.case.location else ()
    scatter = 10 ** (parts.get("scatter", "decibels") / 20)
    return {
        f"{stress}_scale": (stress_factor if stress in located else 1.0)
        * (scatter if stress.startswith("alternating") else 1.0)
        for stress in lanes.STRESSES
    }
