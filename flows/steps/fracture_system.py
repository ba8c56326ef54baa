"""`ndescope fracture system`: runs each part's case, and combines them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...history.output_files import make_folder
from ...risk.fracture.case_checks import faults_for_sampling
from ...risk.fracture.more_results import SystemResult
from ...risk.fracture.outer_loop import solve
from ...risk.fracture.plan import plan_for
from ...risk.fracture.summary import summarize
from ...risk.fracture.system import Member, combine
from ...risk.fracture.variables import name_of, replaced
from ...schemas import InputError, Problem
from ...schemas.wording import counted
from .fracture import check_threads, growth_progress, write_report
from .fracture_files import read_case, refuse

_MOST_MISSIONS = 1_000_000


def run_system(
    paths: Sequence[Path],
    counts: Sequence[int],
    missions: int | None,
    threads: int | None,
    out: Path,
) -> SystemResult:
    """`counts` says how many parts each case stands for. `missions` replaces the cases' own."""
    check_threads(threads)
    counts = counts or [1] * len(paths)
    if len(counts) != len(paths) or min(counts) < 1:
        what = f"--counts is {' '.join(map(str, counts))}, for {counted(len(paths), 'case')}."
        raise InputError(Problem(what, "Give one number, 1 or more, for each case, in order."))
    cases = [read_case(path, to_sample=missions is None) for path in paths]
    if missions is not None:
        if not 1 <= missions <= _MOST_MISSIONS:
            raise InputError(
                Problem(f"--missions cannot be {missions}.", f"Give 1 to {_MOST_MISSIONS:,}.")
            )
        cases = [replaced(case, ("case", "missions"), missions) for case in cases]
        refuse(
            Problem(f"{name_of(fault.key)} {fault.what}", fault.remedy, str(path))
            for path, case in zip(paths, cases, strict=True)
            for fault in faults_for_sampling(case)
        )
    if len(lives := {case.case.missions or 0 for case in cases}) > 1:
        what = f"The cases differ in case.missions: {', '.join(map(str, sorted(lives)))}."
        raise InputError(Problem(what, "Give the system's service life with --missions."))
    make_folder(out)
    levels = sorted({level for case in cases for level in case.case.confidence})
    members = []
    for path, count, case in zip(paths, counts, cases, strict=True):
        plan = plan_for(replaced(case, ("case", "confidence"), tuple(levels)))
        with growth_progress(plan, case) as advance:
            solved = solve(plan, threads=threads, advance=advance)
        curves = np.array([each.pof for each in solved])
        members.append(Member(path.as_posix(), count, summarize(plan, solved), curves))
    result = combine(members, levels)
    write_report(result, out)
    return result
