"""Detects altered files in an output folder or an exported zip, for `ndescope verify`.

Files are checked against their recorded hashes, and an export's reports are rebuilt and compared.
"""

import hashlib
import io
import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

from ..ingest.store import StoreFolder, file_digest
from ..reports.descope.record_search import unpacked, without_sections
from ..reports.history_page import as_sealed
from ..schemas.findings import Finding, InputError, Place
from ..schemas.manifest import raw_parts_of
from .evidence_files import REPORT
from .export import CHECKSUMS, EXPORT_NOTE, files_to_read, software_versions
from .kept_runs import MANIFEST, SEAL, KeptRun, kept_runs
from .publish import digests_under
from .readings import load_reading, reading_numbers, reading_path
from .workspace import COPIED_TO_THE_TOP

_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def hash_faults(out: Path, *, is_export: bool) -> Iterator[Finding]:
    """Yield an error for each file that fails its hash, and each break in the chain of seals."""
    runs = kept_runs(out)
    parts: set[tuple[StoreFolder, str]] = set()
    for before, run in zip([None, *runs], runs, strict=False):
        try:
            manifest = run.manifest
        except InputError as error:
            yield from error.findings
            continue
        if not run.matches_its_seal():
            yield _fault("verify.seal_broken", run.folder / MANIFEST)
        follows = (before.seal, before.number + 1) if before else (None, 1)
        is_next = is_export or (manifest.follows, run.number) == follows
        if manifest.headline.number != run.number or not is_next:
            yield Finding.error("verify.chain_broken", run=run.number)
        found = {n: d for n, d in digests_under(run.folder).items() if n not in (MANIFEST, SEAL)}
        yield from _changed_files(run.folder, manifest.files, found)
        parts |= {("ledger", part) for part in manifest.ledger}
        parts |= {("raw", part) for part in manifest.raw_parts}
        if is_export:
            yield from _checksum_faults(out)
        elif run is runs[-1]:
            yield from _changed_files(out, manifest.published, _published_digests(run))
    for number in reading_numbers(out):
        try:
            parts |= {("raw", part) for part in raw_parts_of(load_reading(out, number).inputs)}
        except InputError:
            yield _fault("verify.altered", reading_path(out, number))
    store = runs[-1].store
    for kind, part in sorted(parts):
        if not store.holds(kind, part):
            path = store.path(kind, part)
            yield _fault("verify.altered" if path.exists() else "verify.removed", path)


def _published_digests(run: KeptRun) -> dict[str, str]:
    found = {}
    for name in {name.partition("/")[0] for name in run.manifest.published}:
        path = run.out / name
        if path.is_file() and name == "history.html":
            found[name] = hashlib.sha256(as_sealed(path.read_bytes(), run.seal)).hexdigest()
        elif path.is_file():
            found[name] = file_digest(path)
        else:
            found |= {f"{name}/{inner}": digest for inner, digest in digests_under(path).items()}
    return found


def _changed_files(
    folder: Path, recorded: Mapping[str, str], found: Mapping[str, str]
) -> Iterator[Finding]:
    for name in sorted({*recorded, *found}):
        if name not in found:
            yield _fault("verify.removed", folder / name)
        elif found[name] != recorded.get(name):
            yield _fault("verify.altered" if name in recorded else "verify.added", folder / name)


def _fault(code: str, path: Path) -> Finding:
    return Finding.error(code, Place(str(path)))


def is_exported(run: KeptRun) -> bool:
    """Whether the run's folder is an extracted export, with no other run in it."""
    return (run.out / EXPORT_NOTE).is_file() and len(kept_runs(run.out)) == 1


def extract_export(path: Path, folder: Path) -> list[Finding]:
    """Extract an export. Returns the faults of the zip itself."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = Counter(each.filename for each in archive.infolist() if not each.is_dir())
            archive.extractall(folder)
    except _ZIP_ERRORS as error:
        return [Finding.error("verify.bad_zip", Place(str(path)), cause=str(error))]
    if lacking := [name for name in (CHECKSUMS, EXPORT_NOTE) if name not in names]:
        return [Finding.error("verify.not_an_export", Place(str(path)), lacks=lacking[0])]
    listed = {*_checksums(folder), CHECKSUMS}
    faults = [_fault("verify.added", path / n) for n in names if n not in listed or names[n] > 1]
    return faults if len(kept_runs(folder)) == 1 else [*faults, _fault("verify.not_one_run", path)]


def _checksums(folder: Path) -> dict[str, str]:
    path = folder / CHECKSUMS
    lines = path.read_text("utf-8", "replace").split("\n") if path.is_file() else []
    return {name: digest for digest, _, name in (line.partition("  ") for line in lines if line)}


def _checksum_faults(folder: Path) -> Iterator[Finding]:
    if not (listed := _checksums(folder)):
        yield _fault("verify.no_checksums", folder / CHECKSUMS)
    # The list may name any path, so only files that are in the folder are read.
    found = {name: digest for name, digest in digests_under(folder).items() if name in listed}
    yield from _changed_files(folder, listed, found)


def export_findings(run: KeptRun) -> Iterator[Finding]:
    """Report an export's top-level files that do not match its run, and any check that was skipped.

    Whoever alters a file can update its checksum too, so the files are regenerated and compared.
    """
    if run.manifest.follows:
        yield Finding.warning("verify.earlier_runs_unchecked")
    if json.loads((run.out / EXPORT_NOTE).read_bytes())["made_with"] == software_versions():
        expected, content = files_to_read(run), _uncompressed
    else:
        yield Finding.warning("verify.other_software")
        expected = {n: (run.folder / n).read_bytes() for n in (*COPIED_TO_THE_TOP, REPORT)}
        content = _sealed_part
    for name, made in expected.items():
        path = run.out / name
        if not path.is_file() or content(name, path.read_bytes()) != content(name, made):
            yield _fault("verify.not_from_the_run", path)


def _uncompressed(name: str, file: bytes) -> object:
    """A file's decompressed content, for comparison. Compressed bytes differ between machines."""
    if name.endswith(".xlsx"):
        with zipfile.ZipFile(io.BytesIO(file)) as workbook:
            return {member: workbook.read(member) for member in workbook.namelist()}
    return unpacked(file.decode()) if name.endswith(".html") else file


def _sealed_part(name: str, file: bytes) -> object:
    return without_sections(file.decode()) if name == REPORT else file
