"""Implements `ndescope init`, which drafts a study file from a folder of exports or a database."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from ...history.kept_runs import RUNS, WAREHOUSE
from ...history.output_files import make_folder
from ...history.workspace import FILLED_WORKBOOKS, OUTPUT_FILES, preview_workspace
from ...ingest.draft import Draft, draft_study, scan_database, scan_folder
from ...ingest.draft.inventory import Inventory
from ...ingest.records.intake import take_in
from ...ingest.rulings import read_all_rulings
from ...schemas.findings import Finding, InputError, Place
from ...schemas.study.checks import study_errors
from ...schemas.study.read_options import ReadOptions
from ...schemas.study.sources import Source
from ...schemas.study.study_file import Study, StudyFile
from ...schemas.toml_file import parse_toml, wording_of
from ..steps.ingestion import ingest_sources
from ..steps.problems import Problems

_MAX_ERRORS = 5


def study_path(exports: Path | None, out: Path | None) -> Path:
    """The path for the draft study file. Raises `InputError` if a file is there already."""
    beside = Path() if exports is None else exports.parent if exports.is_file() else exports
    path = out if out and out.suffix.lower() == ".toml" else (out or beside) / "study.toml"
    if path.exists():
        raise InputError.of("draft.exists", Place(str(path)))
    return path


def draft_from_files(exports: Path, options: ReadOptions, path: Path) -> Draft:
    """Write the draft for a folder or a file to `path`."""
    if not exports.exists():
        raise InputError.of("draft.no_folder", Place(str(exports)))
    exports = exports.resolve()
    outputs = {RUNS, WAREHOUSE, FILLED_WORKBOOKS, *OUTPUT_FILES}
    inventory = scan_folder(exports, options, study_folder=path.resolve().parent, outputs=outputs)
    return _save_draft(inventory, exports.stem, path)


def draft_from_database(
    url_env: str, tables: Sequence[str], query: str | None, path: Path
) -> Draft:
    """Write the draft for some tables, or a query, to `path`. `url_env` holds the URL."""
    from ...ingest.databases import read_database  # Brings SQLAlchemy.

    locations = [{"url_env": url_env, "table": table} for table in dict.fromkeys(tables)]
    locations += [{"url_env": url_env, "query": query}] if query else []
    try:
        sources = [Source.model_validate(keys) for keys in locations]
    except ValidationError as error:
        # Only the message: the input may be a URL with its password.
        reason = wording_of(error.errors()[0])
        raise InputError.of("draft.bad_database_flags", reason=reason) from None
    read = zip(locations, map(read_database, sources), strict=True)
    inventory = scan_database((keys, table) for keys, found in read for table in found)
    return _save_draft(inventory, tables[0] if tables else "", path)


def _save_draft(inventory: Inventory, title: str, path: Path) -> Draft:
    make_folder(path.parent)
    title, try_out = title or "Descope study", partial(_try_out, path)
    draft = draft_study(inventory, title=title, file=str(path), try_out=try_out)
    with path.open("x", encoding="utf-8", errors="replace") as file:
        file.write(draft.text)
    return draft


def _try_out(path: Path, text: str) -> list[Finding]:
    """Read the records with a draft, as `check` will. Returns the first errors, and concerns."""
    problems, found = Problems(keep_going=True), list[Finding]()
    with problems.collecting(), preview_workspace(None) as workspace:
        study_file = StudyFile(parse_toml(text, Study, str(path)), path, text)
        if any(each.severity == "error" for each in study_errors(study_file)):
            return []  # The draft has a mark for each field that it lacks.
        inputs = ingest_sources(study_file, workspace, problems)
        intake = take_in(study_file, inputs, workspace.store, {}, lambda _: None)
        found += (f for f in intake.warnings if f.severity == "concern" or f.code == "files.copy")
        problems.found += intake.errors
        read_all_rulings(study_file)
    # The first of each kind will do, since the same setting mends the others.
    errors = {(each.code, each.place.column): each for each in reversed(problems.found)}
    return [*list(reversed(errors.values()))[:_MAX_ERRORS], *found]
