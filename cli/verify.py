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
        A run's number or folder, or a zip from `ndescope export`. The default is the last run.
    seal
        The seal that the run logged, if you have kept it somewhere else.
    """
    from ..flows.steps.verify import verify_named

    found = verify_named(run, out, seal)
    if found.faults:
        print("Verification failed.", *found.faults, sep="\n", file=sys.stderr)
        return _ALTERED
    print(*found.findings, sep="\n")
    return 0
