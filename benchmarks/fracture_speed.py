"""Crack growth speed and memory, beside damocles in the same run.

    python benchmarks/fracture_speed.py

Needs the `benchmark` extra. Takes about three minutes on two cores.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import damocles
import numpy as np

from ndescope.risk.fracture.growth import grow
from ndescope.risk.fracture.inputs.spectrum import spectrum_of
from ndescope.risk.fracture.inputs.variables import PartBatch
from ndescope.schemas.fracture.case import Case

PEER_LIVES, OUR_LIVES, BATCH = 200_000, 2_000_000, 20_000
THICKNESS, WIDTH, ASPECT, STRESS, TOUGHNESS = 0.01, 0.1, 0.5, 200.0, 60.0
CYCLE = {"static_tension": STRESS / 2, "alternating_tension": STRESS / 2, "cycles": 1}
PLATE = {"thickness": THICKNESS, "width": WIDTH}
HOLE = PLATE | {"hole_diameter": 0.01}
GEOMETRIES = {
    "surface_plate": PLATE,
    "corner_hole": HOLE,
    "bore_surface": HOLE | {"thickness": 2 * THICKNESS},
    "through_hole": HOLE,
    "through_plate": PLATE,
    "embedded_plate": PLATE | {"thickness": 2 * THICKNESS},
    "surface_tube": {"thickness": THICKNESS, "outer_diameter": WIDTH},
    "surface_bar": {"diameter": 2 * THICKNESS},
    "table": {"sizes": [1e-4, 0.002, 0.006, 0.012], "factors": [2.4, 1.6, 1.2, 1.5]},
}
# Runs a command as `ndescope` does, then prints the process's peak memory in MiB.
WITH_PEAK_MEMORY = """
import sys
from ndescope.cli import main
status = main(sys.argv[1:])
if sys.platform == "linux":  # ru_maxrss would include the parent's peak.
    print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)
else:
    print("nan")
sys.exit(status)
"""
MANY_PARTS = """
[case]
units = "si"
missions = 4
aleatory = 30_000_000
[geometry]
kind = "through_plate"
[material]
law = "paris"
C = { distribution = "lognormal", median = 1e-11, shape = 0.4 }
m = 3.0
toughness = 60.0
[flaws]
size = { distribution = "lognormal", median = 1e-4, shape = 0.8 }
[[loads]]
static_tension = 100.0
alternating_tension = 100.0
cycles = 50000
"""


def case_of(kind: str) -> Case:
    """A hole carries a bearing stress as large as its bypass stress."""
    bearing = {"static_bearing": STRESS / 2, "alternating_bearing": STRESS / 2}
    return Case.model_validate(
        {
            "case": {"units": "si"},
            "geometry": {"kind": kind, **GEOMETRIES[kind]},
            "material": {"law": "paris", "C": 1e-11, "m": 3.0, "toughness": TOUGHNESS},
            "flaws": {"size": 0.001, "aspect": ASPECT},
            "loads": [CYCLE | bearing if "hole_diameter" in GEOMETRIES[kind] else CYCLE],
        }
    )


def seconds(work: Callable[[], object]) -> float:
    """The best of three."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def our_lives(
    depth: np.ndarray, threads: int, kind: str = "surface_plate", **options: float
) -> np.ndarray:
    case = case_of(kind)
    parts, spectrum = PartBatch(case), spectrum_of(case)

    def batch(some: np.ndarray) -> np.ndarray:
        return grow(parts, spectrum, some, **options).life

    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list(pool.map(batch, np.array_split(depth, len(depth) // BATCH))))


def peer_lives(depth: np.ndarray, crack: object) -> np.ndarray:
    law = damocles.ParisLaw(1e-11, 3.0)
    return damocles.grow(depth, STRESS, crack, law, TOUGHNESS, n_grid=32).cycles_to_failure


def command(*arguments: object, **environment: str) -> tuple[float, float]:
    """A whole command's seconds, from a new process to its report, and its peak MiB."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", WITH_PEAK_MEMORY, *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - start, float(done.stdout.split()[-1])


def show(name: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = f"{target}: {'met' if met else 'MISSED'}" if target else ""
    print(f"{name:<44}{figure:<34}{verdict}", flush=True)


def compare_lives() -> float:
    """Prints both programs' lives per second, and returns the peer's."""
    depth = np.random.default_rng(1).lognormal(np.log(1e-3), 0.5, OUR_LIVES).clip(max=0.005)
    some = depth[:PEER_LIVES]
    error = np.abs(our_lives(some, 1) / our_lives(some, 1, tolerance=1e-6) - 1).max()
    show("Largest error in a life", f"{error:.3%}", "0.2%", error < 0.002)
    crack = damocles.NewmanRajuSurfaceCrack(THICKNESS, WIDTH, aspect=ASPECT)
    peer = PEER_LIVES / seconds(lambda: peer_lives(some, crack))
    show("damocles, Newman-Raju, one tip, 32 points", f"{peer:,.0f} lives/s")
    simple = PEER_LIVES / seconds(lambda: peer_lives(some, damocles.SurfaceCrack()))
    show("damocles, constant factor (for scale)", f"{simple:,.0f} lives/s")
    for threads in (1, 2):
        ours = OUR_LIVES / seconds(lambda threads=threads: our_lives(depth, threads))
        figure = f"{ours:,.0f} lives/s, {ours / peer:.1f} times"
        show(
            f"ndescope, both tips, {threads} thread(s)",
            figure,
            f"{20 * threads} times",
            ours >= 20 * threads * peer,
        )
    for kind in list(GEOMETRIES)[1:]:
        rate = OUR_LIVES / seconds(lambda kind=kind: our_lives(depth, 2, kind))
        figure, is_hole = (
            f"{rate:,.0f} lives/s, {ours / rate:.2f} as long",
            "hole_diameter" in GEOMETRIES[kind],
        )
        show(f"{kind}{', loaded' * is_hole}, 2 threads", figure, "2" * is_hole, ours <= 2 * rate)
    return peer


def time_commands(folder: Path, budget: float) -> None:
    show("damocles, 2 million lives (from its rate)", f"{budget:.1f} s")
    tube, tube_memory = command("demo", "tube", "--out", folder / "tube")
    show("ndescope demo tube", f"{tube:.1f} s, {tube / budget:.2f} of that", "1", tube < budget)
    tank, tank_memory = command("demo", "tank", "--out", folder / "tank")
    show("ndescope demo tank", f"{tank:.1f} s, {tank / tube:.2f} tubes", "3", tank <= 3 * tube)
    (folder / "many.toml").write_text(MANY_PARTS, encoding="utf-8")
    _, many_memory = command("fracture", "run", folder / "many.toml", "--out", folder)
    for name, peak in [
        ("tube", tube_memory),
        ("tank", tank_memory),
        ("30 million parts", many_memory),
    ]:
        show(f"Peak memory, {name}", f"{peak:,.0f} MiB", "2,048", not peak >= 2048)
    life = ("fracture", "life", folder / "many.toml", "--out", folder)
    cold, warm = (command(*life, NUMBA_CACHE_DIR=str(folder / "cache"))[0] for _ in range(2))
    show("First compilation", f"{cold - warm:.1f} s")


def compare_spectra(folder: Path) -> None:
    """Whole commands, on missions of equal damage with 40 and with 100,000 points."""
    times = []
    for points in (40, 100_000):
        stresses = np.random.default_rng(1).uniform(0, 200, points)
        np.savetxt(folder / "mission.csv", stresses, "%.3f", header="stress", comments="")
        text = MANY_PARTS.replace("30_000_000", "2_000_000").replace("1e-11", f"{3e-6 / points}")
        case = folder / "spectrum.toml"
        case.write_text(text[: text.index("static")] + 'spectrum = "mission.csv"', encoding="utf-8")
        times.append([command("fracture", verb, case, "--out", folder) for verb in ("life", "run")])
    for verb, (short, _), (long, memory) in zip(("life", "run"), *times, strict=True):
        figure = f"{long:.1f} s, {long / short:.2f} of 40 points"
        show(f"fracture {verb}, 100,000 points", figure, "2", long <= 2 * short)
        show("  its peak memory", f"{memory:,.0f} MiB", "2,048", not memory >= 2048)


def main() -> None:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    peer = compare_lives()
    with tempfile.TemporaryDirectory() as folder:
        compare_spectra(Path(folder))
        time_commands(Path(folder), 2_000_000 / peer)


if __name__ == "__main__":
    main()
