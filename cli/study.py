"""The commands on a study file: `init`, `run`, `check`, `rule` and `schema`."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from .. import flows
from ..flows import time_limits
from ..flows.prefect_choice import wants_prefect
from ..schemas import InputError
from ..schemas.concern_codes import chosen_concerns
from ..schemas.findings import Finding
from .options import NO_READ_FLAGS, Out, ReadFlags, UsePrefect

StudyPath = Annotated[Path, Parameter(help="The study file.")]
Once = Annotated[bool, Parameter(negative=())]
_CONCERN_RAISED = 3


def init(
    folder: Path | None = None,
    /,
    *,
    out: Path | None = None,
    url_env: str | None = None,
    table: Annotated[tuple[str, ...], Parameter(negative="")] = (),
    query: str | None = None,
    reading: ReadFlags = NO_READ_FLAGS,
) -> None:
    """Look at your exports, or a database table, and draft a study file for them.

    Example: `ndescope init exports`, then edit the marked lines of exports/study.toml.

    Parameters
    ----------
    folder
        The folder of exports, or one file. The default is the current folder.
    out
        The .toml file to write, or its folder. The default is study.toml beside the exports.
        No file is ever overwritten.
    url_env
        For a database: the environment variable that holds its URL.
    table
        For a database: the table or view with the records. Give the flag again for each table
        that the records refer to, such as the orders.
    query
        For a database: one SELECT that gives the records, in place of a table.
    """
    from ..flows.commands.init import draft_from_database, draft_from_files, study_path
    from ..ingest.draft import describe

    is_database = url_env is not None
    if is_database != bool(table or query) or (is_database and folder is not None):
        raise InputError.of("draft.folder_or_database")
    path = study_path(folder, out)
    if url_env is not None:
        draft = draft_from_database(url_env, table, query, path)
    else:
        draft = draft_from_files(folder or Path(), reading.to_options(), path)
    for severity, ending in (
        ("warning", ""),
        ("question", " The run stops until this is settled."),
    ):
        for text in dict.fromkeys(describe(w) for w in draft.warnings if w.severity == severity):
            print(f"Warning: {text}{ending}", file=sys.stderr)
    print(f"Wrote {path}. Review each line marked GUESS ({draft.count('guess')}) or TODO.")
    if unsettled := draft.count("question"):
        print(f"It runs once you have settled and deleted each SETTLE comment ({unsettled}).")
    print("Then: ndescope", subprocess.list2cmdline(["check", str(path)]))


def run(
    study: StudyPath,
    /,
    *,
    out: Out = Path("out"),
    full: bool = False,
    fail_on: tuple[str, ...] = (),
    time_limit: str = time_limits.NO_LIMIT,
    start_afresh: Once = False,
    accept_loss: Once = False,
    prefect: UsePrefect = None,
) -> int:
    """Count a study's inspections, bound its risk, and write the report.

    Example: `ndescope run study.toml --out out --fail-on unstable`

    Parameters
    ----------
    full
        Read and judge everything again, in place of reusing the last run's work.
    fail_on
        Exit with status 3, after writing the results, if the study raises this concern, such as
        unstable, dissimilar or unresolved. Repeat the flag or use commas for several.
    time_limit
        Exit with status 1 if the run takes longer than this, such as 6h. For unattended runs.
    start_afresh
        Go on although the output folder has lost some of its memory, or is not the one that its
        deployment last wrote to. A rejection that the sources have lost may be forgotten.
    accept_loss
        Write the report although more records are gone since the last run than max_row_loss allows.
    """
    chosen = set(chosen_concerns(fail_on))
    limit = time_limits.parse_duration(time_limit, "--time-limit")
    with time_limits.exiting_after(
        limit, lambda: print(time_limits.timed_out(limit or 0), file=sys.stderr, flush=True)
    ):
        flags: dict[str, Any] = {
            "full": full,
            "start_afresh": start_afresh,
            "accept_loss": accept_loss,
        }
        if wants_prefect(prefect):
            result = flows.descope_flow(study, out, time_limit=time_limits.NO_LIMIT, **flags)
        else:
            result = flows.run_study(study, out, **flags)
    from ..reports.descope import summary

    print(summary(result))
    print(f"Report: {out / 'report.html'}")
    if raised := sorted(chosen.intersection(concern.code for concern in result.concerns)):
        print(Finding.error("run.command_fails", codes=raised), file=sys.stderr)
        return _CONCERN_RAISED
    return 0


def check(study: StudyPath, /, *, out: Path = Path("out")) -> None:
    """Show how a study's records are understood, or list all that is wrong. Changes nothing.

    Example: `ndescope check study.toml`

    Parameters
    ----------
    out
        The output folder of earlier runs, if there is one. A rejection that they read, and that
        the source has since lost, is counted as the next run would count it.
    """
    from ..flows.commands.check import check_summary

    print(check_summary(study, out))


def rule(
    workbook: Path, /, *, study: StudyPath = Path("study.toml"), out: Path | None = None
) -> None:
    """Add the rulings in a filled review workbook to the study's rulings file.

    Example: `ndescope rule out/review.xlsx --study study.toml`

    Parameters
    ----------
    workbook
        The review.xlsx that a run wrote, with your decisions in it.
    out
        The folder that `ndescope run` wrote to, which remembers the rejections that the source
        has lost. The default is the workbook's folder, or else `out`.
    """
    from ..flows.commands.rule import take_rulings

    print(take_rulings(workbook, study, out))


def schema(kind: Literal["study", "case"], /, *, out: Path | None = None) -> None:
    """Give the JSON Schema of a study or case file, with which an editor completes its keys.

    Example: `ndescope schema study --out study.schema.json`

    Parameters
    ----------
    kind
        study, or case for a crack growth case.
    out
        The .json file to write, or its folder. The default is to print the schema.
    """
    from ..history.output_files import write_outputs
    from ..schemas.json_schema import schema_text

    if out is None:
        print(schema_text(kind), end="")
        return
    path = out if out.suffix.lower() == ".json" else out / f"{kind}.schema.json"
    write_outputs(path.parent, {path.name: schema_text(kind)})
    print(f"Wrote {path}. Make this the first line of a {kind} file in the same folder:")
    print(f"#:schema ./{path.name}")
