"""Grows a batch of cracks, by packing their inputs into arrays and running the compiled kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...schemas.fracture.loads import ALTERNATING, STRESSES, Stress
from ..arrays import Floats, Indices
from .geometries import solution_beyond_wall, solution_for
from .geometries.solution import Solution
from .inputs.spectrum import Spectrum
from .inputs.variables import DECIBELS, PartBatch, Values, take
from .kernel import lanes
from .kernel.compiled import callback, entry_point
from .kernel.integrator import Growth, Job, grow_all
from .kernel.lanes import HUGE

# The error allowed in one step's second-order estimate. Lives come out within about 0.1%.
TOLERANCE = 2e-4
# A life of more missions than this counts as infinite.
FOREVER = 1e15
CAUSES = {lanes.DEPTH: "depth", lanes.TOUGHNESS: "toughness", lanes.NET_SECTION: "net section"}
_SMALL_CRACK = {"si": 38.1e-6, "us": 0.0015}


class Cracks(NamedTuple):
    """A batch of cracks, one per part, to grow from mission `start` for up to `horizon` missions.

    `stress_factor` comes from the crack's location, and `cycles_scale` multiplies every load's
    cycles. `slots` are the cracks' rows in the array of recorded sizes.
    """

    depth: Floats
    aspect: Values
    slots: Indices
    stress_factor: Values = 1.0
    start: Values = 0.0
    horizon: Values = FOREVER
    cycles_scale: Values = 1.0

    def subset(self, which: Indices) -> "Cracks":
        """Only these cracks."""
        return Cracks._make(take(values, which) for values in self)  # type: ignore[arg-type]


def grow(
    parts: PartBatch,
    spectrum: Spectrum,
    depth: Floats,
    *,
    aspect: Values | None = None,
    stress_factor: Values = 1.0,
    times: Sequence[float] | Floats = (),
    tolerance: float = TOLERANCE,
) -> Growth:
    """Grow one crack in each part, until it fails.

    `stress_factor` comes from the crack's location. `times`, rising, are when to record sizes; a
    size after failure means nothing.
    """
    aspect = parts.get("flaws", "aspect") if aspect is None else aspect
    cracks = Cracks(depth, aspect, np.arange(len(depth)), stress_factor)
    sizes = np.zeros((len(depth), len(times), 2), np.float32)
    return CrackGrower(spectrum, np.array(times, np.float32), sizes, tolerance).grow(parts, cracks)


def failure_depth_of(parts: PartBatch) -> Values:
    """The depth at which a crack fails, or breaks through the wall, whatever the load."""
    return _geometry_inputs(parts, solution_for(parts.case))["failure_depth"]


def no_growth(count: int, sizes: lanes.Array) -> Growth:
    """An initial `Growth` record for `count` cracks, before any has grown."""
    return Growth(
        life=np.full(count, np.inf),
        cause=np.zeros(count, np.uint8),
        flags=np.zeros(count, np.uint16),
        time_outside=np.zeros(count, np.float32),
        final_size=np.zeros((count, 2), np.float32),
        sizes=sizes,
    )


class CrackGrower(NamedTuple):
    """Grows cracks, and records in `sizes` how large they are at each of the `times`."""

    spectrum: Spectrum
    times: lanes.Array
    sizes: lanes.Array
    tolerance: float

    def grow(self, parts: PartBatch, cracks: Cracks) -> Growth:
        """Grow the cracks to failure or their horizon. Lives count from each crack's `start`."""
        growth = self._run_kernel(parts, cracks, solution_for(parts.case))
        if through := solution_beyond_wall(parts.case):
            self._grow_beyond_wall(parts, cracks, through, growth)
        return growth

    def _grow_beyond_wall(
        self, parts: PartBatch, cracks: Cracks, through: Solution, growth: Growth
    ) -> None:
        """Continue each crack that broke through the wall as a through crack of the same length."""
        wall = np.broadcast_to(failure_depth_of(parts), cracks.depth.shape)
        was_through = cracks.depth >= wall
        which = np.flatnonzero((growth.cause == lanes.DEPTH) | was_through)
        if not which.size:
            return
        growth.flags[was_through] = 0
        so_far, broken = growth.life[which], cracks.subset(which)
        broken = broken._replace(
            depth=growth.final_size[which, 1].astype(float),
            start=broken.start + so_far,
            horizon=np.maximum(broken.horizon - so_far, 0.0),
        )
        rest = self._run_kernel(parts.subset(which), broken, through)
        growth.life[which], growth.cause[which] = so_far + rest.life, rest.cause
        growth.flags[which] |= rest.flags << lanes.AFTER_BREAKTHROUGH
        growth.time_outside[which] += rest.time_outside
        # The depth stays at the wall, which is the size that an inspection is credited with.
        growth.final_size[which, 0] = wall[which] * (1 + 1e-4)
        growth.final_size[which, 1] = rest.final_size[:, 1]
        if len(self.times):
            is_through = self.times >= np.asarray(broken.start, np.float32)[:, None]
            depths = self.sizes[broken.slots, :, 0]
            self.sizes[broken.slots, :, 0] = np.where(is_through, wall[which, None], depths)

    def _run_kernel(self, parts: PartBatch, cracks: Cracks, solution: Solution) -> Growth:
        case, count = parts.case, len(cracks.depth)
        inputs = {
            "depth": np.clip(cracks.depth, 1e-12, HUGE),
            "aspect": cracks.aspect if solution.length_name else 1.0,
            "start": cracks.start,
            "horizon": np.minimum(cracks.horizon, FOREVER),
            "cycles_scale": cracks.cycles_scale,
            "to_next_kink": HUGE,
            **_geometry_inputs(parts, solution),
            **material_inputs(parts, solution),
            **_stress_inputs(parts, self.spectrum.stresses, cracks.stress_factor),
        }
        levels, peaks = self.spectrum.levels(parts), self.spectrum.peaks(parts)
        rows = [inputs.get(name, 0.0) for name in lanes.ROWS]
        rows += [value for load in levels + peaks for value in load]
        varying = [row for row, value in enumerate(rows) if type(value) is np.ndarray]
        values = np.array([rows[row] for row in varying], np.float32)
        for row, first in zip(varying, values[:, :1].sum(axis=1), strict=True):
            rows[row] = first  # Idle lanes hold the first crack, so they stay finite.
        memory = _aligned(len(rows))
        memory[:] = np.array(rows, np.float32)[:, None]
        loads = memory[len(lanes.ROWS) :].reshape(-1, lanes.LOAD_ROWS, lanes.LANES)
        job = Job(
            memory=memory,
            record=memory[: len(lanes.ROWS)].reshape(-1).view(lanes.LAYOUT),
            levels=loads[: len(levels)],
            peaks=loads[len(levels) :],
            rows=np.array(varying, np.int64),
            values=values,
            table=np.array([case.geometry.sizes, case.geometry.factors], np.float32),
            uses_nasgro=case.material.law == "nasgro",
            tolerance=np.float32(self.tolerance),
            times=self.times,
            slots=cracks.slots,
            counters=np.full((2, lanes.LANES), -1, np.int64),
        )
        growth = no_growth(count, self.sizes)
        entry_point(grow_all)(job, callback(solution.find_factors), growth)
        return growth


def _aligned(rows: int) -> lanes.Array:
    """Allocate rows that each start on a 64-byte cache line, so that no SIMD load straddles two."""
    spare = np.empty(rows * lanes.LANES + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + rows * lanes.LANES].reshape(rows, lanes.LANES)


def _geometry_inputs(parts: PartBatch, solution: Solution) -> dict[str, Values]:
    """The part's dimensions, and the range in which its solution is valid."""

    def get(name: str) -> Values:
        return np.clip(parts.get("geometry", name, default=HUGE), 1e-12, HUGE)

    section = solution.section(get)
    return section._asdict() | {
        "cracks": float(parts.case.geometry.cracks),
        "failure_depth": np.minimum(get("failure_depth"), section.wall),
    }


def material_inputs(parts: PartBatch, solution: Solution) -> dict[str, Values]:
    """The growth equation's constants, and the strengths at which the part fails."""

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
    return inputs | {
        # A thin sheet's higher toughness applies only to through cracks.
        "toughness": critical_k if solution.runs_through else inputs["toughness"],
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
    cosine = np.cos(np.pi * smax_over_flow / 2)
    a0 = (0.825 - 0.34 * alpha + 0.05 * alpha**2) * cosine ** (1 / alpha)
    return a0, (0.415 - 0.071 * alpha) * smax_over_flow


def _stress_inputs(
    parts: PartBatch, stresses: tuple[Stress, ...], stress_factor: Values
) -> dict[str, Values]:
    """The residual stress, and each stress's factor from the location and the scatter."""
    case = parts.case
    located = case.location.scales if case.location else ()
    scattered = STRESSES if case.scatter.applies_to == "whole" else ALTERNATING
    level = 10 ** (parts.get(*DECIBELS) / 20)
    return {"residual": parts.get("residual", "stress")} | {
        f"{stress}_scale": (stress_factor if stress in located else 1.0)
        * (level if stress in scattered else 1.0)
        for stress in stresses
    }
