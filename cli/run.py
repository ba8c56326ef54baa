"""`ndescope run`."""

import sys
from pathlib import Path

from ..schemas.concern_codes import chosen_findings
from .options import Out, UsePrefect

_FINDING_RAISED = 3


def run(
    study: Path,
    /,
    *,
    out: Out = Path("out"),
    full: bool = False,
    fail_on: tuple[str, ...] = (),
    prefect: UsePrefect = None,
) -> int:
    """Count a study's inspections, bound its risk, and write the report.

    Example: `ndescope run study.toml --out out --fail-on unstable`

    Parameters
    ----------
    study
        The study file.
    full
        Read and judge everything again, in place of reusing the last run's work.
    fail_on
        Exit with status 3, after writing the results, if the study raises this concern, such as
        unstable, dissimilar or unresolved. Repeat the flag or use commas for several.
    """
    chosen = set(chosen_findings(fail_on))
    from .. import flows
    from ..flows.prefect_choice import wants_prefect

    job = flows.descope_flow if wants_prefect(prefect) else flows.run_study
    result = job(study, out, full=full)
    from ..reports.descope import summary

    print(summary(result))
    print(f"Report: {out / 'report.html'}")
    if raised := sorted(chosen.intersection(concern.code for concern in result.concerns)):
        print(f"Failing as --fail-on asks: {', '.join(raised)}.", file=sys.stderr)
        return _FINDING_RAISED
    return 0
