"""`ndescope explain`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..schemas import InputError, Problem
from .options import Kept, Limit


def explain(
    term: str | None = None,
    /,
    *,
    form: str | None = None,
    part: str | None = None,
    serial: str | None = None,
    group: str | None = None,
    feature: Annotated[str | None, Parameter(alias="--hole")] = None,
    run: str | None = None,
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
    run
        A run's number or folder. The default is the last run.
    """
    from ..history.explain import explain as trace
    from ..history.kept_runs import find_run
    from ..reports.audit_text import explanation_text

    names = ("form_id", "part_number", "serial_number", "feature_group", "feature_id")
    given = zip(names, (form, part, serial, group, feature), strict=True)
    fields = {name: text for name, text in given if text}
    if not (term or fields):
        raise InputError(Problem("There is nothing to explain.", "Name a form, serial or hole."))
    print(explanation_text(trace(find_run(run, out), term, fields, limit), limit))
