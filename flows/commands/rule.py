"""Implements `ndescope rule`, which adds a review workbook's rulings to the rulings file."""

import codecs
import csv
import io
import re
from dataclasses import replace
from datetime import date
from itertools import count
from pathlib import Path

import polars as pl

from ...history.output_files import replacing
from ...history.workspace import Workspace, is_output_folder, preview_workspace
from ...ingest.rulings import RULING_COLUMNS, RULING_TYPES, UNNAMED, each_once, read_review
from ...ingest.rulings.review_sheets import SEEN_TO
from ...ingest.rulings.rows import ALL_COLUMNS, FINGERPRINT
from ...ingest.safe_writes import TRIES_ON_AN_OPEN_FILE, write_durably
from ...reports.spreadsheet_csv import escape_formulas
from ...schemas.fields import fold
from ...schemas.findings import Edit, Finding, Place
from ...schemas.judged_tables import VOID
from ...schemas.study.study_file import StudyFile
from ...schemas.tally import Tally
from ...schemas.toml_edits import apply_edits
from ...schemas.wording import counted, printable, whole
from ...sql.rulebook import Rulebook
from ..steps import counting
from ..steps.ingestion import ingest_sources
from ..steps.problems import Problems

_NOT_COMPARED = ("source", "line", "is_ticket", "fingerprint")
_SAME_RULING = [pl.col(name) for name in RULING_TYPES if name not in _NOT_COMPARED]
# The previous release may have imported the same workbook already, and left this column blank.
_FULL_FINGERPRINT = pl.when(~pl.col("fingerprint").str.starts_with(SEEN_TO)).then("fingerprint")
# Names a second file, where the study's own is a workbook or cannot be added to safely.
_SECOND_FILE = "rulings-reviewed"


def take_rulings(workbook: Path, study: Path, out: Path | None) -> str:
    """Check that the study runs with the new rulings, save them, and describe what changed."""
    filled, findings = read_review(workbook, date.today())
    rulebook = counting.read_study(study, Problems())
    known = rulebook.rulings.as_written
    same = [*_SAME_RULING, _FULL_FINGERPRINT]
    new = filled.join(known, same, "anti", nulls_equal=True, maintain_order="left")
    usual = [*workbook.parents[:2], study.parent / "out", Path("out"), study.parent]
    out = next(filter(is_output_folder, [out] if out else usual), None)
    with preview_workspace(out) as workspace:
        before, after = _before_and_after(rulebook, new, replace(workspace, ignored=[workbook]))
    findings += (each for each in after.findings if each.code == "rules.stale_ruling")
    lines = [f"{'Note' if each.severity == 'note' else 'Warning'}: {each}" for each in findings]
    if new.height:
        path = _add_rulings(rulebook.study_file, new)
        lines.append(f"Added {counted(new.height, 'ruling')} to {path}.")
    else:
        lines.append("The workbook holds no new ruling, so nothing was added.")
    if repeated := filled.height - new.height:
        lines.append(f"The study already had {counted(repeated, 'ruling')} of this workbook.")
    for label, name in {
        "Crack-like rejections (x)": "crack_like",
        "Inspections (n)": "inspections",
    }.items():
        was, now = (whole(getattr(tally.counts, name)) for tally in (before, after))
        if name == "crack_like" or VOID in new["decision"]:
            lines.append(f"{label}: {was} before, {now} after.")
    if new.height:
        lines.append("Run the study again to bring the report and the workbook up to date.")
    return "\n".join(map(printable, lines))


def _before_and_after(rulebook: Rulebook, new: pl.DataFrame, workspace: Workspace) -> list[Tally]:
    problems = Problems()
    inputs = ingest_sources(rulebook.study_file, workspace, problems)
    before = counting.count_without_keeping(rulebook, inputs, workspace, problems)
    rulings = replace(rulebook.rulings, own=each_once(pl.concat([rulebook.rulings.own, new])))
    rulebook = replace(rulebook, rulings=rulings)
    if VOID in new["decision"]:  # Only these change the fate of a record.
        after = counting.count_without_keeping(rulebook, inputs, workspace, problems)
    else:
        work = before.intake, before.judgement, before.remembered
        after = counting.reconcile_and_count(rulebook, *work, workspace)
    return [before.tally, after.tally]


def _add_rulings(study_file: StudyFile, rulings: pl.DataFrame) -> Path:
    """Append the rulings to one of the study's rulings files, or a new one. Returns its path."""
    study = study_file.study
    about = pl.format("{} {}", pl.col("about_outcome").str.replace_all("_", " "), "about_number")
    # A second file can void records only if it has the column form_id, even a blank one.
    form_id = pl.when(decision=VOID).then(pl.col("form_id").fill_null(""))
    rows = (
        rulings.rename({"fingerprint": FINGERPRINT})
        .with_columns(about.alias(UNNAMED), form_id)
        .select(escape_formulas(pl.col(ALL_COLUMNS).cast(pl.String)).name.keep())
    )
    earlier = [log.path for log in study.rulings if (log.path or "").startswith(_SECOND_FILE)]
    for name in filter(None, [study.settings.adjudications, *earlier]):
        path = study_file.locate(name)
        if (content := _extended(path.read_bytes(), rows)) is not None:
            _replace(path, content)
            return path
    stem = _SECOND_FILE if study.settings.adjudications else "rulings"
    names = (f"{stem}.csv" if number == 1 else f"{stem}-{number}.csv" for number in count(1))
    name = next(name for name in names if not study_file.locate(name).exists())
    if study.settings.adjudications:
        edited = _edited(study_file, Edit("add", ("rulings",), {"path": name}))
    else:
        edited = _edited(study_file, Edit("set", ("study", "adjudications"), name))
    path = study_file.locate(name)
    header = codecs.BOM_UTF8 + ",".join(RULING_COLUMNS).encode() + b"\r\n"
    _replace(path, _extended(header, rows) or header)
    try:
        _replace(study_file.path, edited)
    except OSError:
        path.unlink()
        raise
    return path


def _extended(content: bytes, rows: pl.DataFrame) -> bytes | None:
    """Append rows, and any columns they need, to a UTF-8 rulings CSV. None for any other file."""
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


def _edited(study_file: StudyFile, edit: Edit) -> bytes:
    """The study file after the edit, in the encoding and with the line ends that it has now."""
    content = study_file.path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"
    else:
        encoding = "utf-8" if content.decode(errors="ignore").encode() == content else "cp1252"
    text = apply_edits(study_file.text, [edit])
    return text.replace("\n", "\r\n" if b"\r" in content else "\n").encode(encoding)


def _replace(path: Path, content: bytes) -> None:
    try:
        with replacing(path, tries=TRIES_ON_AN_OPEN_FILE) as draft:
            write_durably(draft, content)
    except PermissionError:
        raise PermissionError(
            str(Finding.error("history.cannot_change", Place(str(path))))
        ) from None
