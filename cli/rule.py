"""`ndescope rule`."""

from pathlib import Path

from ..schemas.wording import counted, printable, whole


def rule(workbook: Path, /, *, study: Path = Path("study.toml"), out: Path | None = None) -> None:
    """Add the rulings in a filled review workbook to the study's rulings file.

    Example: `ndescope rule out/review.xlsx --study study.toml`

    Parameters
    ----------
    workbook
        The review.xlsx that a run wrote, with your decisions in it.
    study
        The study file.
    out
        The folder that `ndescope run` wrote to, which remembers the rejections that the source
        has lost. The default is the workbook's folder, or else `out`.
    """
    from ..flows.steps.rule import take_rulings

    done = take_rulings(workbook, study, out)
    lines = [f"Warning: {note}" for note in done.notes]
    if done.path:
        lines.append(f"Added {counted(done.added, 'ruling')} to {done.path}.")
    else:
        lines.append("The workbook holds no new ruling, so nothing was added.")
    if done.known:
        lines.append(f"The study already had {counted(done.known, 'ruling')} of this workbook.")
    before, after = whole(done.crack_like_before), whole(done.crack_like_after)
    lines.append(f"Crack-like rejections (x): {before} before, {after} after.")
    if done.path:
        lines.append("Run the study again to bring the report and the workbook up to date.")
    print("\n".join(map(printable, lines)))
