"""`ndescope check`."""

from pathlib import Path


def check(study: Path, /, *, out: Path = Path("out")) -> None:
    """Show how a study's records are understood, or list all that is wrong. Changes nothing.

    Example: `ndescope check study.toml`

    Parameters
    ----------
    study
        The study file.
    out
        The output folder of earlier runs, if there is one. A rejection that they read, and that
        the source has since lost, is counted as the next run would count it.
    """
    from ..flows.steps.check import preview_study
    from ..reports.check_text import check_summary

    print(check_summary(*preview_study(study, out)))
