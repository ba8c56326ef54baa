"""`ndescope verify`."""

import sys
from pathlib import Path

from .options import Kept

_ALTERED = 1


def verify(run: str | None = None, /, *, out: Kept = Path("out"), seal: str | None = None) -> int:
    """Recompute a run from its stored evidence. Exits with status 1 if anything was altered.

    Example: `ndescope verify 7 --out out`

    Parameters
    ----------
    run
        A run's number or folder. The default is the last run.
    seal
        The seal that the run logged, if you have kept it somewhere else.
    """
    from ..flows.steps.verify import verify as find_faults
    from ..history.kept_runs import find_run

    kept = find_run(run, out)
    found = find_faults(kept, seal)
    if found.faults:
        print("Verification failed.", *found.faults, sep="\n", file=sys.stderr)
        return _ALTERED
    if found.recount:
        print(f"Run {kept.number} is as it was kept, and nothing in {kept.out} was altered.")
        print(found.recount)
    else:
        print(
            f"Run {kept.number} recomputes from its raw text, and nothing in {kept.out} was "
            "altered."
        )
    print(f"Seal: {kept.seal}")
    return 0
