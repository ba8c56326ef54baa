"""Looks inside zip, gzip, bzip2 and xz files, without writing anything to disk."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

from ...limits import HARMLESS_UNPACKED, HIGHEST_PACKING_RATIO, MOST_MEMBERS
from ..find import is_housekeeping
from ..input_file import InputFile

_ENCRYPTED = 0x1
_EXCEL_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin"}
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def decompressed(file: InputFile, start: bytes) -> InputFile | None:
    """The content of a compressed file that begins with `start`; None for any other file."""
    unpack = next((u for magic, u in _DECOMPRESSORS.items() if start.startswith(magic)), None)
    if unpack is None:
        return None

    @contextmanager
    def open_content() -> Iterator[Any]:
        with file.open() as packed, unpack(packed) as stream:
            yield _LimitedStream(stream, packed, file)

    return replace(file, open=open_content, path=None)


def open_zip(file: InputFile) -> zipfile.ZipFile:
    """The archive, if what it declares is within the limits. Reading never exceeds that."""
    archive = zipfile.ZipFile(file.path or io.BytesIO(file.read_all()))
    entries = archive.infolist()
    if len(entries) > MOST_MEMBERS:
        raise file.error("files.too_many_members", limit=MOST_MEMBERS)
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise file.error("files.password")
    size, packed = sum(e.file_size for e in entries), sum(e.compress_size for e in entries)
    _check_ratio(size, packed, file)
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Whether the archive is an xlsx, xlsb or ods workbook."""
    names = {name.lower() for name in archive.namelist()}
    return {"content.xml", "mimetype"} <= names or bool(names & _EXCEL_WORKBOOKS)


def files_in(archive: zipfile.ZipFile, file: InputFile) -> Iterator[InputFile]:
    """The files in the archive, by name, less those that the system left there."""
    for entry in sorted(archive.infolist(), key=lambda each: each.filename):
        parts = [part for part in entry.filename.replace("\\", "/").split("/") if part.strip(".")]
        if not entry.is_dir() and not any(map(is_housekeeping, parts)):
            yield file.child("/".join(parts), open=partial(archive.open, entry), path=None)


def _check_ratio(size: int, packed: int, file: InputFile) -> None:
    if size > max(HARMLESS_UNPACKED, HIGHEST_PACKING_RATIO * packed):
        raise file.error("files.packed_too_tightly", limit=HIGHEST_PACKING_RATIO)


@dataclass
class _LimitedStream:
    """Stops a stream that grows beyond the limit, since gzip does not declare its size."""

    content: IO[bytes]
    packed: IO[bytes]
    file: InputFile
    size: int = 0

    def read(self, size: int) -> bytes:
        block = self.content.read(size)
        self.size += len(block)
        _check_ratio(self.size, self.packed.tell(), self.file)
        return block

    def tell(self) -> int:
        return self.size
