"""Opens an exported run, and checks the files that an export adds to a kept run."""

import io
import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ..ingest.store import file_digest
from ..reports.descope.record_index import unpacked
from ..reports.descope.record_sections import without_sections
from .evidence_files import REPORT
from .export import CHECKSUMS, EXPORT_NOTE, files_to_read, makers
from .kept_runs import KeptRun, kept_runs
from .workspace import COPIED_TO_THE_TOP

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def is_exported(run: KeptRun) -> bool:
    """Whether the run stands alone in an extracted export."""
    return (run.out / EXPORT_NOTE).is_file() and len(kept_runs(run.out)) == 1


def extract(path: Path, folder: Path) -> list[str]:
    """Extract an export, and give the faults of the zip itself."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = Counter(each.filename for each in archive.infolist() if not each.is_dir())
            archive.extractall(folder)
    except _DAMAGE as error:
        return [f"{path} is damaged, or is not a zip file: {error}"]
    if lacking := [name for name in (CHECKSUMS, EXPORT_NOTE) if name not in names]:
        return [f"{path} has no {lacking[0]}, so it is not an export as ndescope wrote it."]
    listed = {*_checksums(folder), CHECKSUMS}
    faults = [f"{path / n} was added." for n in names if n not in listed or names[n] > 1]
    return (
        faults if len(kept_runs(folder)) == 1 else [*faults, f"{path} must hold exactly one run."]
    )


def checksum_faults(run: KeptRun) -> Iterator[str]:
    """The files that are not as the export's list of checksums says."""
    if not (listed := _checksums(run.out)):
        yield f"{run.out / CHECKSUMS} was removed or emptied."
    present = {
        path.relative_to(run.out).as_posix() for path in run.out.rglob("*") if path.is_file()
    }
    for name, digest in listed.items():
        if name not in present:
            yield f"{run.out / name} was removed."
        elif file_digest(run.out / name) != digest:
            yield f"{run.out / name} was altered."


def is_made_as_here(run: KeptRun) -> bool:
    """Whether this software would make the export's report and workbook in just the same way."""
    return bool(json.loads((run.out / EXPORT_NOTE).read_bytes())["made_with"] == makers())


def unfaithful_files(run: KeptRun) -> Iterator[str]:
    """The files at the top that do not follow from the sealed run.

    Whoever alters one can renew the list of checksums too, so they are made again and compared.
    """
    if is_made_as_here(run):
        expected, content = files_to_read(run), _content
    else:
        expected = {n: (run.folder / n).read_bytes() for n in (*COPIED_TO_THE_TOP, REPORT)}
        content = _sealed_content
    for name, made in expected.items():
        path = run.out / name
        if not path.is_file() or content(name, path.read_bytes()) != content(name, made):
            yield f"{path} is not what the sealed run gives."


def _content(name: str, file: bytes) -> object:
    """A file with its compression undone, since that differs from one machine to the next."""
    if name.endswith(".xlsx"):
        with zipfile.ZipFile(io.BytesIO(file)) as workbook:
            return {member: workbook.read(member) for member in workbook.namelist()}
    return unpacked(file.decode()) if name.endswith(".html") else file


def _sealed_content(name: str, file: bytes) -> object:
    return without_sections(file.decode()) if name == REPORT else file


def _checksums(folder: Path) -> dict[str, str]:
    path = folder / CHECKSUMS
    lines = path.read_text("utf-8", "replace").split("\n") if path.is_file() else []
    return {name: digest for digest, _, name in (line.partition("  ") for line in lines if line)}
