"""Bytes in any usual encoding to UTF-8, in pieces that end where a line ends."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain

import numpy as np

from ...schemas.findings import Finding, InputError
from ..limits import LONGEST_ROW
from .code_pages import MIXED, guess_code_page
from .origin import NoTableError, Origin, set_option

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE = 4096
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]")
_INVISIBLE = ("\ufeff", "\u200b", "\u2060")
_LONE_RETURN = re.compile(rb"\r\r\n|\r(?!\n)")


def utf8_pieces(origin: Origin, notes: list[Finding]) -> Iterator[bytes]:
    """Whole lines of composed Unicode, ending in LF or CRLF. Only the last may lack its end."""
    blocks = origin.blocks()
    first = next(blocks, b"")
    declared = _declared_encoding(first, origin)
    blocks = chain([first], blocks)
    if declared and codecs.lookup(declared).name != "utf-8":
        pieces = _whole_lines(_transcoded(blocks, declared, origin), origin)
        encoding: str | None = "utf-8"
    else:
        if len(_CONTROL_BYTES.findall(first[:_SAMPLE])) > max(2, len(first[:_SAMPLE]) // 50):
            raise NoTableError.of("files.not_text", origin.place())
        pieces, encoding = _whole_lines(blocks, origin), origin.options.encoding and "utf-8"
    offset = 0
    for piece in pieces:
        size = len(piece)
        if not piece.isascii():
            text, encoding = _decoded(piece, encoding, origin, notes, offset)
            piece = composed(text).encode()
        offset += size
        yield _without_litter(piece, origin)


def composed(text: str) -> str:
    """One spelling for each accented letter, and no characters that cannot be seen."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text)


def _declared_encoding(start: bytes, origin: Origin) -> str | None:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    sample = start[:_SAMPLE]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    unmarked = None
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        unmarked = "utf-16-be" if even > odd else "utf-16-le"
    # What the file shows wins: one setting covers a folder, and a file in it may be saved anew.
    return marked or unmarked or origin.options.encoding


def _transcoded(blocks: Iterator[bytes], encoding: str, origin: Origin) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for block in chain(blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            before = block[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            raise _not_in(encoding, origin, line + before.count(b"\n")) from None
        line += text.count("\n")
        yield text.encode(errors="replace")


def _whole_lines(blocks: Iterator[bytes], origin: Origin) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        # A return at the very end may be half of a CRLF.
        cut = (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)
        if cut:
            yield b"".join((rest, memoryview(block)[:cut]))
            rest = b""
        rest += block[cut:]
        if len(rest) > LONGEST_ROW and not rest.lstrip(codecs.BOM_UTF8).startswith((b"[", b"{")):
            raise InputError.of("files.line_too_long", origin.place(), mebibytes=LONGEST_ROW >> 20)
        origin.check_fits_in_memory(len(rest))
    if rest:
        yield rest


def _decoded(
    piece: bytes, encoding: str | None, origin: Origin, notes: list[Finding], offset: int
) -> tuple[str, str | None]:
    """The text, and the encoding to go on with; None while everything has been UTF-8."""
    try:
        if encoding == MIXED:
            return piece.decode("utf-8", errors=MIXED), encoding
        return piece.decode(encoding or "utf-8"), encoding
    except UnicodeDecodeError as error:
        line = _line_at(origin, offset + error.start)
        if encoding:
            raise _not_in(encoding, origin, line) from None
    guess = guess_code_page(piece, origin.expected)
    if guess is None:
        unknown = Finding.error("files.code_page_unknown", origin.place(line))
        raise InputError(unknown.fixed_by(set_option("encoding")))
    name = "cp1252" if guess == MIXED else guess
    note = Finding.warning("files.code_page_guessed", line=line, encoding=name)
    notes.append(note.fixed_by(set_option("encoding", name)).fixed_by(set_option("encoding")))
    return _decoded(piece, guess, origin, notes, offset)


def _line_at(origin: Origin, offset: int) -> int:
    line = 1
    for block in origin.blocks():
        line += block.count(b"\n", 0, offset)
        if (offset := offset - len(block)) <= 0:
            break
    return line


def _not_in(encoding: str, origin: Origin, line: int) -> Exception:
    wrong = Finding.error("files.wrong_encoding", origin.place(line), encoding=encoding)
    return InputError(wrong.fixed_by(set_option("encoding")))


def _without_litter(piece: bytes, origin: Origin) -> bytes:
    if b"\0" in piece:
        if b"\0" * 512 in piece:
            raise InputError.of("files.zero_bytes", origin.place())
        piece = piece.replace(b"\0", b"")
    if b"\r" in piece:
        codes = np.frombuffer(piece, np.uint8)
        if piece.endswith(b"\r") or ((codes[:-1] == 13) & (codes[1:] != 10)).any():
            piece = _LONE_RETURN.sub(b"\n", piece)
    return piece.removesuffix(b"\x1a")  # the end-of-file mark of DOS's copy command
