"""`ndescope init`."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..schemas import InputError
from .options import NO_READ_FLAGS, ReadFlags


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
