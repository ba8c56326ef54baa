"""Puts one rejection in a random place of a random layout, and sees that none goes unnoticed.

python benchmarks/hidden_rejections.py [--draws 10000] [--first 0]

Every tenth layout is also read with no rejection, and must then raise nothing and give its true n.
The tests take the first few of the same draws. Any failure gives exit status 1.
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.random_layouts import outcome, write_shop


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    outcomes: Counter[str] = Counter()
    for seed in range(arguments.first, arguments.first + arguments.draws):
        with tempfile.TemporaryDirectory() as name:
            place, _ = write_shop(Path(name), seed)
            found, _ = outcome(Path(name))
        if found == "nothing":
            found = "LOST"
            print(f"Seed {seed}: lost the rejection in: {place}", flush=True)
        outcomes[found] += 1
        if seed % 10 == 0:
            with tempfile.TemporaryDirectory() as name:
                _, inspections = write_shop(Path(name), seed, with_rejection=False)
                clean = outcome(Path(name))
            outcomes["clean" if clean == ("nothing", inspections) else "FALSE ALARM"] += 1
            if clean != ("nothing", inspections):
                print(f"Seed {seed}: a clean layout of {inspections} gave {clean}", flush=True)
    print(*(f"{name}: {count:,}" for name, count in outcomes.most_common()), sep="\n")
    return 1 if outcomes["LOST"] or outcomes["FALSE ALARM"] else 0


if __name__ == "__main__":
    sys.exit(main())
