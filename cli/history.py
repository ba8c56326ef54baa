"""The commands that read the kept runs: `diff`, `explain`, `verify` and `export`."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from ..schemas.findings import InputError

Kept = Annotated[Path, Parameter(help="The folder that `ndescope run` wrote to.")]
Run = Annotated[str | None, Parameter(help="A run's number or folder. The default is the last.")]
_A_FEW = validators.Number(gte=1, lt=10**6)
Limit = Annotated[int, Parameter(help="How many of each kind to list.", validator=_A_FEW)]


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

    print(compare_runs(old, new, out, limit))


def explain(
    term: str | None = None,
    /,
    *,
    form: str | None = None,
    part: str | None = None,
    serial: str | None = None,
    group: str | None = None,
    feature: Annotated[str | None, Parameter(alias="--hole")] = None,
    run: Run = None,
    out: Kept = Path("out"),
    limit: Limit = 20,
) -> None:
    """Tell the story of a form, serial number or hole, back to its source lines.

    Example: `ndescope explain --serial 0147 --hole H12 --out out`

    Parameters
    ----------
    term
        A form id, serial number or feature id.
    form
        Only this form.
    part
        Only this part number.
    serial
        Only this serial number.
    group
        Only this feature group.
    feature
        Only this feature.
    """
    from ..history.explain import explain as trace
    from ..history.kept_runs import find_run

    names = ("form_id", "part_number", "serial_number", "feature_group", "feature_id")
    given = zip(names, (form, part, serial, group, feature), strict=True)
    fields = {name: text for name, text in given if text}
    if not (term or fields):
        raise InputError.of("history.nothing_to_explain")
    print(trace(find_run(run, out), term, fields, limit))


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
    from ..flows.commands.verify import verify_run

    found = verify_run(run, out, seal)
    if faults := [finding for finding in found.findings if finding.severity == "error"]:
        print("Verification failed.", *faults, sep="\n", file=sys.stderr)
        return 1
    print(found.summary, *found.findings, f"Seal: {found.seal}", sep="\n")
    return 0


def export(run: Run = None, /, *, out: Kept = Path("out"), to: Path | None = None) -> None:
    """Pack one run and its evidence into a zip that can be read and verified on any machine.

    Example: `ndescope export 7 --out out --to run-7.zip`

    Parameters
    ----------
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
