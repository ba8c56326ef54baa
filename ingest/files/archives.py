"""Looks inside zip, gzip, bzip2 and xz files, without writing anything to disk."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any

from ...schemas.findings import InputError
from ..limits import HARMLESS_UNPACKED, HIGHEST_PACKING_RATIO, MOST_MEMBERS
from .find import is_litter
from .origin import Origin

_ENCRYPTED = 0x1
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


def unpacked(origin: Origin, start: bytes) -> Origin | None:
    """The content of a compressed file that begins with `start`; None for any other file."""
    unpack = next((u for magic, u in _UNPACKERS.items() if start.startswith(magic)), None)
    if unpack is None:
        return None

    @contextmanager
    def open_unpacked() -> Iterator[IO[bytes]]:
        with origin.open() as packed, unpack(packed) as stream:
            yield io.BufferedReader(_Metered(stream, packed, origin))

    return replace(origin, open=open_unpacked, path=None)


def open_zip(origin: Origin) -> zipfile.ZipFile:
    """The archive, if what it declares is within the limits. Reading never exceeds that."""
    archive = zipfile.ZipFile(origin.path or io.BytesIO(origin.content()))
    entries = archive.infolist()
    if len(entries) > MOST_MEMBERS:
        raise InputError.of("files.too_many_members", origin.place(), limit=MOST_MEMBERS)
    if any(entry.flag_bits & _ENCRYPTED for entry in entries):
        raise InputError.of("files.archive_password", origin.place())
    size, packed = sum(e.file_size for e in entries), sum(e.compress_size for e in entries)
    _check_ratio(size, packed, origin)
    return archive


def members(archive: zipfile.ZipFile, origin: Origin) -> Iterator[Origin]:
    """The files in the archive, by name, without litter."""
    for entry in sorted(archive.infolist(), key=lambda each: each.filename):
        parts = [part for part in entry.filename.replace("\\", "/").split("/") if part.strip(".")]
        if not entry.is_dir() and not any(map(is_litter, parts)):
            member = origin.within("/".join(parts))
            yield replace(origin, open=partial(archive.open, entry), member=member, path=None)


def _check_ratio(size: int, packed: int, origin: Origin) -> None:
    if size > max(HARMLESS_UNPACKED, HIGHEST_PACKING_RATIO * packed):
        raise InputError.of("files.packed_too_tightly", origin.place(), limit=HIGHEST_PACKING_RATIO)


class _Metered(io.RawIOBase):
    """Stops a stream that swells beyond the limit: gzip does not declare its size."""

    def __init__(self, stream: IO[bytes], packed: IO[bytes], origin: Origin) -> None:
        self._stream, self._packed, self._origin, self._size = stream, packed, origin, 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def readinto(self, buffer: Any) -> int:
        block = self._stream.read(len(buffer))
        self._size += len(block)
        _check_ratio(self._size, self._packed.tell(), self._origin)
        buffer[: len(block)] = block
        return len(block)
