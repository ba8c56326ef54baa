"""Packs one run, with its raw evidence, into a zip that can be read and verified anywhere.

The zip is laid out as an output folder that holds only this run, so every command can read it.
"""

import hashlib
import json
import time
import zipfile
from importlib.metadata import version
from pathlib import Path

from ..ingest.safe_writes import TRIES_ON_AN_OPEN_FILE
from ..ingest.store import file_digest
from ..reports.descope.record_search import has_slots, records_page
from ..reports.history_page import render_history
from ..schemas.findings import InputError, Place
from ..schemas.manifest import FORMAT_VERSION
from .evidence_files import MAX_ROWS_LISTED, REPORT, kept_evidence, render_evidence
from .kept_runs import MANIFEST, RUNS, SEAL, WAREHOUSE, KeptRun
from .output_files import make_folder, replacing
from .workspace import COPIED_TO_THE_TOP, EVIDENCE_WORKBOOK

CHECKSUMS, EXPORT_NOTE = "SHA256SUMS", "export.json"
_README = """\
{title}
{stamp}
Seal: {seal}

This is one run of ndescope, with the evidence from which its result was counted.
Extract all of the zip before you open anything in it.

To read it, you need only a browser and a spreadsheet:

  report.html     The report.{records}
  evidence.xlsx   The records and rejections, with formulas that recount the result,
                  the source rows of each rejection and reinspection, and a random
                  sample of records to check against the paper originals.
  rejections.csv  Every rejection in scope, with its outcome and its ruling.

The rest is the evidence:

  runs/           The run as it was kept: its study file, rulings, result and manifest.
  warehouse/      The text of the sources as it was read, and the fate of each record.
  SHA256SUMS      The checksum of every other file here.

To check the files, run "sha256sum -c SHA256SUMS" in this folder. On Windows,
"certutil -hashfile FILE SHA256" prints the checksum of one file.

The seal is the SHA-256 of the run's manifest.json, which lists the checksums of its
evidence. Compare it with a copy of the seal that reached you in some other way.

To count the result again from the text of the sources, install ndescope and run
"ndescope verify" with the name of the zip or of this folder.
"""


def export_run(run: KeptRun, target: Path) -> None:
    """Write the zip. Raises `InputError` if any of the run's evidence was altered."""
    _refuse_bad_target(run, target)
    manifest = run.manifest
    run.check_unaltered(*manifest.files)
    parts = [*run.checked_parts("raw", manifest.raw_parts), *run.ledger_paths()]
    names = (*manifest.files, MANIFEST, SEAL)
    copied = {f"{RUNS}/{run.folder.name}/{name}": run.folder / name for name in names}
    copied |= {f"{WAREHOUSE}/{path.parent.name}/{path.name}": path for path in parts}
    note = {"run": run.number, "seal": run.seal, "made_with": software_versions()}
    made = {**files_to_read(run), EXPORT_NOTE: json.dumps(note, indent=1).encode()}
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in made.items()}
    digests |= {name: file_digest(path) for name, path in copied.items()}
    made[CHECKSUMS] = "".join(f"{digests[name]}  {name}\n" for name in sorted(digests)).encode()
    make_folder(target.parent)
    with (
        replacing(target, tries=TRIES_ON_AN_OPEN_FILE) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        for name, content in made.items():
            member = zipfile.ZipInfo(name, time.localtime()[:6])
            # By default, only whoever extracts the file could read it.
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)
        for name, path in copied.items():
            is_compressed = path.suffix == ".parquet"
            archive.write(path, name, zipfile.ZIP_STORED if is_compressed else None)


def files_to_read(run: KeptRun) -> dict[str, bytes]:
    """Build the top-level files of an export. They depend only on the kept run."""
    evidence = kept_evidence(run)
    headline, title = evidence.run, evidence.stated.study.title
    rebuilt = render_evidence(evidence, MAX_ROWS_LISTED)
    files = {name: (run.folder / name).read_bytes() for name in (*COPIED_TO_THE_TOP, REPORT)}
    if has_slots(page := files[REPORT].decode()):
        files[REPORT] = rebuilt.report(page, "export")
    else:
        files["records.html"] = records_page(title, headline, rebuilt.index).encode()
    records = " Its records are in records.html." if "records.html" in files else ""
    stamp = headline.stamp + (", simulated data" if headline.simulated else "")
    readme = _README.format(
        title=" ".join(title.split()), stamp=stamp, seal=run.seal, records=records
    )
    return {
        "README.txt": readme.replace("\n", "\r\n").encode(),
        **files,
        EVIDENCE_WORKBOOK: rebuilt.workbook,
        "history.html": render_history(title, [headline], {run.number: run.seal}, chart=False),
    }


def software_versions() -> dict[str, str]:
    """The software versions that affect the output of `files_to_read`."""
    versions = {name: version(name) for name in ("ndescope", "polars", "xlsxwriter")}
    return versions | {"format": str(FORMAT_VERSION)}


def _refuse_bad_target(run: KeptRun, target: Path) -> None:
    place = Place(str(target))
    if target.suffix.lower() != ".zip" or target.is_dir():
        raise InputError.of("history.target_not_zip", place)
    if any(target.resolve().is_relative_to((run.out / n).resolve()) for n in (RUNS, WAREHOUSE)):
        raise InputError.of("history.target_in_evidence", place)
    if target.exists() and not _is_export_of(run, target):
        raise InputError.of("history.target_exists", place)


def _is_export_of(run: KeptRun, path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(json.loads(archive.read(EXPORT_NOTE))["seal"] == run.seal)
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
        return False
