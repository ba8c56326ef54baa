"""From a folder of exports, or a database table, to a draft of the study file."""

from pathlib import Path

from pydantic import ValidationError

from ...history.output_files import make_folder
from ...ingest.databases import read_database
from ...ingest.draft import Draft, SourceSeen, survey_folder, survey_table, write_draft
from ...schemas import InputError, Problem
from ...schemas.read_options import ReadOptions
from ...schemas.sources import Source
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
    survey = survey_folder(exports, options, study_folder=path.resolve().parent)
    return _saved(write_draft(survey, title=exports.stem or "Descope study"), path)


def draft_from_database(url_env: str, table: str, path: Path) -> Draft:
    """Write the draft for a table to `path`. The variable `url_env` holds the database's URL."""
    try:
        source = Source(url_env=url_env, table=table)
    except ValidationError as error:
        # Only the message: the input may be a URL with its password.
        what = wording_of(error.errors()[0])
        raise InputError(Problem(f"--url-env or --table cannot be used: {what}")) from None
    [seen] = (survey_table(found, table) for found in read_database(source))
    keys: dict[str, str | int] = {"url_env": url_env, "table": table}
    seen.survey.sources.append(
        SourceSeen(keys, seen.long_columns, seen.needs_date_order, seen.row_ids)
    )
    return _saved(write_draft(seen.survey, title=table), path)


def _saved(draft: Draft, path: Path) -> Draft:
    make_folder(path.parent)
    with path.open("x", encoding="utf-8", errors="replace") as file:
        file.write(draft.text)
    return draft
