"""`ndescope diff`."""

from pathlib import Path

from .options import Kept, Limit


def diff(
    old: str | None = None, new: str | None = None, /, *, out: Kept = Path("out"), limit: Limit = 10
) -> None:
    """Say which records and rules changed the result between two runs.

    Example: `ndescope diff 3 7 --out out`

    Parameters
    ----------
    old
        A run's number or folder. The default is the run before the new one.
    new
        Likewise. The default is the last run.
    """
    from ..history.diff import compare_runs
    from ..reports.audit_text import difference_text

    print(difference_text(compare_runs(old, new, out, limit), limit))
