"""From a folder of exports, or a database table, to a draft of the study file."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from ...history.kept_runs import RUNS, WAREHOUSE
from ...history.output_files import make_folder
from ...history.workspace import FILLED_WORKBOOKS, OUTPUT_FILES
from ...ingest.databases import read_database
from ...ingest.draft import Draft, survey_database, survey_folder, write_draft
from ...schemas import InputError, Problem
from ...schemas.study.read_options import ReadOptions
from ...schemas.study.sources import Source
from ...schemas.toml_file import wording_of


def study_path(exports: Path | None, out: Path | None) -> Path:
    """Where the draft goes. Raises `InputError` if a file is there already."""
    beside = Path() if exports is None else exports.parent if exports.is_file() else exports
    path = out if out and out.suffix.lower() == ".toml" else (out or beside) / "study.toml"
    if path.exists():
        remedy = "Give another name with --out, such as --out draft.toml."
        raise InputError(Problem("exists already, and is left as it is.", remedy, str(path)))
    return path


def draft_from_files(exports: Path, options: ReadOptions, path: Path) -> Draft:
    """Write the draft for a folder or a file to `path`."""
    if not exports.exists():
        raise InputError(Problem("does not exist.", "Name the folder of exports.", str(exports)))
    exports = exports.resolve()
    outputs = {RUNS, WAREHOUSE, FILLED_WORKBOOKS, *OUTPUT_FILES}
    survey = survey_folder(exports, options, study_folder=path.resolve().parent, outputs=outputs)
    return _saved(write_draft(survey, title=exports.stem or "Descope study"), path)


def draft_from_database(
    url_env: str, tables: Sequence[str], query: str | None, path: Path
) -> Draft:
    """Write the draft for some tables, or a query, to `path`. `url_env` holds the URL."""
    places = [{"url_env": url_env, "table": table} for table in tables]
    places += [{"url_env": url_env, "query": query}] if query else []
    try:
        sources = [Source.model_validate(keys) for keys in places]
    except ValidationError as error:
        # Only the message: the input may be a URL with its password.
        what = wording_of(error.errors()[0])
        raise InputError(Problem(f"--url-env, --table or --query cannot be used: {what}")) from None
    read = zip(places, map(read_database, sources), strict=True)
    findings = survey_database((keys, table) for keys, found in read for table in found)
    return _saved(write_draft(findings, title=tables[0] if tables else "Descope study"), path)


def _saved(draft: Draft, path: Path) -> Draft:
    make_folder(path.parent)
    with path.open("x", encoding="utf-8", errors="replace") as file:
        file.write(draft.text)
    return draft
