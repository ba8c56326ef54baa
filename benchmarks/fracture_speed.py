"""Crack growth speed and memory, beside damocles in the same run.

    python benchmarks/fracture_speed.py

Needs the `benchmark` extra. Takes about two minutes on two cores.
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
from ndescope.risk.fracture.parts import Parts
from ndescope.risk.fracture.spectrum import spectrum_of
from ndescope.schemas.fracture.case import Case

PEER_LIVES, OUR_LIVES, BATCH = 200_000, 2_000_000, 20_000
THICKNESS, WIDTH, ASPECT, STRESS, TOUGHNESS = 0.01, 0.1, 0.5, 200.0, 60.0
CASE = Case.model_validate(
    {
        "case": {"units": "si"},
        "geometry": {"kind": "surface_plate", "thickness": THICKNESS, "width": WIDTH},
        "material": {"law": "paris", "C": 1e-11, "m": 3.0, "toughness": TOUGHNESS},
        "flaws": {"size": 0.001, "aspect": ASPECT},
        "loads": [{"static_tension": STRESS / 2, "alternating_tension": STRESS / 2, "cycles": 1}],
    }
)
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


def seconds(work: Callable[[], object]) -> float:
    """The best of three."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def our_lives(depth: np.ndarray, threads: int, **options: float) -> np.ndarray:
    def batch(some: np.ndarray) -> np.ndarray:
        return grow(Parts(CASE), spectrum_of(CASE), some, **options).life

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
    some, cores = depth[:PEER_LIVES], os.cpu_count() or 1
    error = np.abs(our_lives(some, 1) / our_lives(some, 1, tolerance=1e-6) - 1).max()
    show("Largest error in a life", f"{error:.3%}", "0.2%", error < 0.002)
    crack = damocles.NewmanRajuSurfaceCrack(THICKNESS, WIDTH, aspect=ASPECT)
    peer = PEER_LIVES / seconds(lambda: peer_lives(some, crack))
    show("damocles, Newman-Raju, one tip, 32 points", f"{peer:,.0f} lives/s")
    simple = PEER_LIVES / seconds(lambda: peer_lives(some, damocles.SurfaceCrack()))
    show("damocles, constant factor (for scale)", f"{simple:,.0f} lives/s")
    for threads in sorted({1, cores}):
        ours = OUR_LIVES / seconds(lambda threads=threads: our_lives(depth, threads))
        figure = f"{ours:,.0f} lives/s, {ours / peer:.1f} times"
        show(f"ndescope, both tips, {threads} thread(s)", figure, "5 times", ours >= 5 * peer)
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


def main() -> None:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    peer = compare_lives()
    with tempfile.TemporaryDirectory() as folder:
        time_commands(Path(folder), 2_000_000 / peer)


if __name__ == "__main__":
    main()
