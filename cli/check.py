"""`ndescope check`."""

from pathlib import Path


def check(study: Path, /) -> None:
    """List all problems in a study file, its data and its rulings at once. Changes nothing.

    Example: `ndescope check study.toml`

    Parameters
    ----------
    study
        The study file.
    """
    from ..flows.steps.check import check_study
    from ..reports.check_text import check_summary

    print(check_summary(check_study(study)))
