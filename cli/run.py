"""`ndescope run`."""

import sys
from pathlib import Path

from ..flows.watchdog import NO_LIMIT, ending_the_process, overtime, seconds_in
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
    time_limit: str = NO_LIMIT,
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
    time_limit
        Exit with status 1 if the run takes longer than this, such as 6h. For unattended runs.
    """
    chosen = set(chosen_findings(fail_on))
    from .. import flows
    from ..flows.prefect_choice import wants_prefect

    limit = seconds_in(time_limit, "--time-limit")
    with ending_the_process(
        limit, lambda: print(overtime(limit or 0), file=sys.stderr, flush=True)
    ):
        if wants_prefect(prefect):
            result = flows.descope_flow(study, out, full=full, time_limit=NO_LIMIT)
        else:
            result = flows.run_study(study, out, full=full)
    from ..reports.descope import summary

    print(summary(result))
    print(f"Report: {out / 'report.html'}")
    if raised := sorted(chosen.intersection(concern.code for concern in result.concerns)):
        print(f"Failing as --fail-on asks: {', '.join(raised)}.", file=sys.stderr)
        return _FINDING_RAISED
    return 0
