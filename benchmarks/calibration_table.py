"""What the simulations of docs/error-rates.md share: their command line, and their table's rows."""

import argparse
import math
import sys
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Row:
    """`wrong` says of each simulated study whether the figure was wrong, at a nominal 5%.

    A row is `promised` if ndescope claims that the figure keeps its level in this condition.
    """

    figure: str
    condition: str
    wrong: ArrayLike
    promised: bool = True


Simulation = Callable[[np.random.Generator, int], Iterable[Row]]


def print_table(description: str | None, simulations: Mapping[str, tuple[Simulation, int]]) -> None:
    """Run each simulation on its number of studies, and exit with 1 if a promise is broken."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=simulations, nargs="+", help="run only these")
    parser.add_argument("--scale", type=float, default=1, help="multiply the number of studies")
    arguments, broken = parser.parse_args(), False
    print("| Figure | Condition | Wrong (± standard error) | Studies |\n|---|---|---|---|")
    for row in _rows(simulations, arguments.only or simulations, arguments.scale):
        count, rate = np.size(row.wrong), float(np.mean(row.wrong))
        error = math.sqrt(rate * (1 - rate) / count)
        broken |= row.promised and rate > 0.05 + 2 * math.sqrt(0.05 * 0.95 / count)
        print(
            f"| {row.figure} | {row.condition} | {rate:.1%} ± {error:.1%} | {count:,} |", flush=True
        )
    print(f"\n{time.process_time():.0f} s of processor time")
    sys.exit(int(broken))


def _rows(
    simulations: Mapping[str, tuple[Simulation, int]], names: Iterable[str], scale: float
) -> Iterator[Row]:
    for name in names:
        simulate, studies = simulations[name]
        # Seeded by name, so that a simulation gives the same rows alone as among the others.
        yield from simulate(
            np.random.default_rng(zlib.crc32(name.encode())), round(studies * scale)
        )


def cracks_on_parts(
    rng: np.random.Generator, holes: ArrayLike, rate: float, correlation: float
) -> np.ndarray:
    """The cracks on each part, beta-binomial with this correlation between a part's holes."""
    if not correlation:
        return np.asarray(rng.binomial(holes, rate))
    weight = 1 / correlation - 1
    return np.asarray(
        rng.binomial(holes, rng.beta(rate * weight, (1 - rate) * weight, np.shape(holes)))
    )
