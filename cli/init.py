"""`ndescope init`."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..schemas import InputError, Problem
from .read_flags import NO_READ_FLAGS, ReadFlags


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
    from ..flows.steps.draft_study import draft_from_database, draft_from_files, study_path

    if (url_env is not None) != bool(table or query) or (
        url_env is not None and folder is not None
    ):
        example = "For a database: ndescope init --url-env NDE_DB_URL --table inspections"
        raise InputError(
            Problem("Give either a folder, or --url-env with --table or --query.", example)
        )
    path = study_path(folder, out)
    if url_env is not None:
        draft = draft_from_database(url_env, table, query, path)
    else:
        draft = draft_from_files(folder or Path(), reading.to_options(), path)
    for warning in draft.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Wrote {path}. Review each line marked GUESS ({draft.count('GUESS')}) or TODO.")
    if unsettled := draft.count("SETTLE"):
        print(f"It runs once you have settled and deleted each SETTLE comment ({unsettled}).")
    print("Then: ndescope", subprocess.list2cmdline(["check", str(path)]))
