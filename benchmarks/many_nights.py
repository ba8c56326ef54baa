"""Whether any rejection leaves x unaccounted for, over seeded nights of edits, failures and damage.

Usage: python benchmarks/many_nights.py [SEEDS [NIGHTS [FIRST_SEED]]]

The model and its oracle are in tests/support/memory_model.py. Any failure gives exit status 1.
"""

import logging
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.memory_model import Plant, counts_only


def main(seeds: int = 9, nights: int = 20, first_seed: int = 0) -> int:
    logging.getLogger("ndescope").setLevel(logging.ERROR)
    tally, failures = Counter[str](), 0
    for seed in range(first_seed, first_seed + seeds):
        with tempfile.TemporaryDirectory() as folder, counts_only():
            plant = Plant(Path(folder), seed, parts=400)
            try:
                for _ in range(nights):
                    plant.random_night()
            except Exception as error:
                failures += 1
                print(f"Seed {seed}, night {plant.tally['nights']}: {error!r}", flush=True)
            tally += plant.tally
    for name, count in tally.most_common():
        print(f"{name:<24}{count:>9,}")
    print(f"{failures} of {seeds} histories failed.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
