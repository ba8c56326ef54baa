"""`ndescope rule`: from a filled review workbook to the study's rulings file."""

import codecs
import csv
import io
import re
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import polars as pl

from ...history.workspace import is_output_folder, preview_workspace
from ...ingest.renaming import TRIES_ON_AN_OPEN_FILE, rename_patiently
from ...ingest.review_workbook import read_review
from ...ingest.rulings import RULING_COLUMNS, RULING_TYPES, UNNAMED, each_once
from ...ingest.store import write_durably
from ...reports.spreadsheet_csv import defused
from ...schemas import InputError
from ...schemas.fields import fold
from ...schemas.study.study_file import StudyFile
from ..steps import counting
from ..steps.problems import Problems
from ..steps.sources import ingest_sources

_WORDING = [name for name in RULING_TYPES if name not in ("source", "line", "is_ticket")]


@dataclass(frozen=True)
class RulingsAdded:
    """What the workbook changed. `path` is None if it held nothing new."""

    added: int
    known: int
    path: Path | None
    crack_like_before: int
    crack_like_after: int
    notes: list[str]


def take_rulings(workbook: Path, study: Path, out: Path | None) -> RulingsAdded:
    """Add the workbook's new rulings, once the study is known to run with all of them."""
    filled, notes = read_review(workbook)
    problems = Problems()
    rulebook = counting.read_study(study, problems)
    new = filled.join(
        rulebook.rulings.as_written, _WORDING, "anti", nulls_equal=True, maintain_order="left"
    )
    rulings = replace(rulebook.rulings, own=each_once(pl.concat([rulebook.rulings.own, new])))
    folders = (
        [out]
        if out
        else [
            workbook.parent,
            workbook.parent.parent,
            study.parent / "out",
            Path("out"),
            study.parent,
        ]
    )
    with preview_workspace(next(filter(is_output_folder, folders), None)) as found:
        workspace = replace(found, not_exports=[workbook])
        inputs = ingest_sources(rulebook.study_file, workspace, problems)
        intake = counting.map_and_validate(rulebook, inputs, workspace, problems)
        judgement = counting.apply_rules(rulebook, intake, workspace)
        remembered = counting.compare_with_last_run(rulebook, intake, judgement, workspace)
        before, after = (
            counting.reconcile_and_count(
                each, intake, judgement, remembered, workspace
            ).tally.counts
            for each in (rulebook, replace(rulebook, rulings=rulings))
        )
    path = add_rulings(rulebook.study_file, new) if new.height else None
    known = filled.height - new.height
    return RulingsAdded(new.height, known, path, before.crack_like, after.crack_like, notes)


# Where the rulings file is a workbook, or any other that cannot be added to safely.
_BESIDE = "rulings-reviewed"
_STUDY_HEADER = re.compile(r"^[ \t]*\[[ \t]*study[ \t]*\][^\r\n]*", re.MULTILINE)


def add_rulings(study_file: StudyFile, rulings: pl.DataFrame) -> Path:
    """Write them, naming a new file in the study file if need be. Returns where they went."""
    study = study_file.study
    about = pl.format("{} {}", pl.col("about_outcome").str.replace_all("_", " "), "about_number")
    rows = rulings.with_columns(about.alias(UNNAMED)).select(
        defused(pl.col(RULING_COLUMNS)).name.keep()
    )
    earlier = [log.path for log in study.rulings if (log.path or "").startswith(_BESIDE)]
    for name in filter(None, [study.settings.adjudications, *earlier]):
        path = study_file.locate(name)
        if (content := _extended(path.read_bytes(), rows)) is not None:
            _replace(path, content)
            return path
    stem = _BESIDE if study.settings.adjudications else "rulings"
    names = (f"{stem}.csv" if number == 1 else f"{stem}-{number}.csv" for number in count(1))
    name = next(name for name in names if not study_file.locate(name).exists())
    edited = _naming(study_file, name)
    header = codecs.BOM_UTF8 + ",".join(RULING_COLUMNS).encode() + b"\r\n"
    _replace(study_file.locate(name), _extended(header, rows) or header)
    try:
        _replace(study_file.path, edited)
    except OSError:
        study_file.locate(name).unlink()
        raise
    return study_file.locate(name)


def _extended(content: bytes, rows: pl.DataFrame) -> bytes | None:
    """A UTF-8 CSV file with more rows, and the columns that they need. None for any other file."""
    try:
        text = content.decode("utf-8-sig")
        separator = max(",;\t", key=text.partition("\n")[0].count)
        header, *lines = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
    except (UnicodeDecodeError, csv.Error, ValueError):
        return None
    names = [re.sub(r"[\s-]", "_", fold(name)) for name in header]
    if not {"decision", "reason"} <= set(names) or any(len(line) > len(names) for line in lines):
        return None
    added = [each.name for each in rows if each.name not in names and each.null_count() < len(each)]
    width = len(names) + len(added)
    buffer = io.StringIO()
    csv.writer(
        buffer, delimiter=separator, lineterminator="\r\n" if "\r" in text else "\n"
    ).writerows(
        [
            header + added,
            *(line + [""] * (width - len(line)) if line else line for line in lines),
            *([row.get(name) for name in names + added] for row in rows.iter_rows(named=True)),
        ]
    )
    return buffer.getvalue().encode("utf-8-sig" if content.startswith(codecs.BOM_UTF8) else "utf-8")


def _naming(study_file: StudyFile, name: str) -> bytes:
    """The study file, in its own encoding and line ends, with one more key or table."""
    content = study_file.path.read_bytes()
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    mark = next((mark for mark in (*marks, codecs.BOM_UTF8) if content.startswith(mark)), b"")
    # Latin-1 leaves the bytes of any other encoding as they are.
    encoding = marks.get(mark, "latin-1")
    text = content.removeprefix(mark).decode(encoding)
    end = "\r\n" if "\r\n" in text else "\n"
    if study_file.study.settings.adjudications:
        return mark + f'{text}{end}[[rulings]]{end}path = "{name}"{end}'.encode(encoding)
    if header := _STUDY_HEADER.search(text):
        line = f'{end}adjudications = "{name}"'
        return mark + (text[: header.end()] + line + text[header.end() :]).encode(encoding)
    what = "has no line [study] under which the rulings file could be named."
    raise InputError(study_file.problem(("study",), what, "Write its settings under such a line."))


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.draft")
    try:
        write_durably(draft, content)
        rename_patiently(draft, path, tries=TRIES_ON_AN_OPEN_FILE)
    except PermissionError:
        raise PermissionError(
            f"{path} cannot be changed. Close any program that has it open."
        ) from None
    finally:
        draft.unlink(missing_ok=True)
