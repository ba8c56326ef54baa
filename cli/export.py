"""`ndescope export`."""

from pathlib import Path

from .options import Kept


def export(run: str | None = None, /, *, out: Kept = Path("out"), to: Path | None = None) -> None:
    """Pack one run and its evidence into a zip that can be read and verified on any machine.

    Example: `ndescope export 7 --out out --to run-7.zip`

    Parameters
    ----------
    run
        A run's number or folder. The default is the last run.
    to
        The zip to write. The default is ndescope-run-NUMBER.zip in the current folder.
    """
    from ..history.export import export_run
    from ..history.kept_runs import find_run

    kept = find_run(run, out)
    target = to or Path(f"ndescope-run-{kept.number}.zip")
    export_run(kept, target)
    print(f"Run {kept.number} is exported to {target}")
    print(f"Seal: {kept.seal}")
    print("Send the seal apart from the zip, so that the reader can check one against the other.")
