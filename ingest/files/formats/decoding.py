"""Detects a text file's encoding, and converts it to UTF-8 in chunks of whole lines."""

import codecs
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ....schemas.findings import Finding
from ...limits import MAX_ROW_LENGTH
from ..input_file import InputFile, set_key
from ..table import composed, name_key

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE = 4096
_DECLARATION = re.compile(rb"""<(?:\?xml[^>]*encoding|meta[^>]*charset)=["']?([\w-]+)""", re.I)
# JSON and markup may be all on one line.
_NOT_IN_LINES = (b"[", b"{", b"<")
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19]")
_LONE_RETURN = re.compile(rb"\r\r\n|\r(?!\n)")

# UTF-8 where the bytes are valid UTF-8, and cp1252 elsewhere. That reads plain cp1252 too.
_MIXED = "utf-8-or-cp1252"

_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp874"),
)
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][\x40-\x7a\x80-\xff]*")
_LETTER = "À-ÖØ-öø-ÿŠšŽžŒœ"
_SIGN = "\xa0°±µ²³¼½¾×÷§©®€£¥–—\u2018’“”„…•·«»ºª™¿¡\xb4‰"
_NOT_WESTERN = re.compile(
    f"[^\x00-\x7f{_LETTER}{_SIGN}]|[{_LETTER}]{{4}}|^[{_LETTER}]{{2,}}$"
    f"|[£¥¼¾][A-Za-z{_LETTER}]|[³¿][a-z]*$(?<![³])|^[{_LETTER}{_SIGN}]{{4,}}$(?<!\xa0)"
)
_GUESS_SAMPLE = 2**20
_MIN_WORDS_TO_JUDGE = 8
_MIN_COHERENCE = 0.3
_SET_ENCODING = set_key("encoding")


def utf8_pieces(file: InputFile) -> Iterator[bytes]:
    """The file as NFC-normalized UTF-8, in chunks that end in LF or CRLF (except the last)."""
    blocks = file.blocks()
    first = next(blocks, b"")
    declared = _declared_encoding(first, file)
    blocks = chain([first], blocks)
    if declared and codecs.lookup(declared).name != "utf-8":
        pieces = _whole_lines(_transcoded(blocks, declared, file), file)
        encoding: str | None = "utf-8"
    else:
        if len(_CONTROL_BYTES.findall(first[:_SAMPLE])) > max(2, len(first[:_SAMPLE]) // 50):
            raise file.no_table("files.not_text")
        pieces, encoding = _whole_lines(blocks, file), file.options.encoding and "utf-8"
    offset = 0
    for piece in pieces:
        size = len(piece)
        if not piece.isascii():
            text, encoding = _decoded(piece, encoding, file, offset)
            piece = composed(text).encode()
        offset += size
        yield _cleaned(piece, file)


def markup_text(file: InputFile) -> tuple[InputFile, str]:
    """The file, set to the encoding that its HTML or XML declares, and its whole text."""
    content = file.read_all()
    declared = _DECLARATION.search(content, 0, _SAMPLE)
    file = replace(file, open=partial(io.BytesIO, content))
    file = with_declared_encoding(file, content, declared and declared[1].decode())
    return file, b"".join(utf8_pieces(file)).decode()


def with_declared_encoding(file: InputFile, content: bytes, declared: str | None) -> InputFile:
    """The file, set to the encoding that its markup names, unless the bytes show otherwise."""
    if file.options.encoding or not declared:
        return file
    for encoding in ("utf-8", declared):
        with suppress(LookupError, ValueError):
            # As in a browser, Latin-1 means the Windows code page that extends it.
            name = "cp1252" if codecs.lookup(encoding).name == "iso8859-1" else encoding
            content.decode(name)
            return replace(file, options=file.options.model_copy(update={"encoding": name}))
    return file


def _declared_encoding(start: bytes, file: InputFile) -> str | None:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    sample = start[:_SAMPLE]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    unmarked = None
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        unmarked = "utf-16-be" if even > odd else "utf-16-le"
    # The bytes override the setting, which covers a folder in which one file may have been
    # re-saved.
    return marked or unmarked or file.options.encoding


def _transcoded(blocks: Iterator[bytes], encoding: str, file: InputFile) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    for block in chain(blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            before = block[: error.start] if isinstance(error, UnicodeDecodeError) else b""
            raise _wrong_encoding(encoding, file, line + before.count(b"\n")) from None
        line += text.count("\n")
        yield text.encode(errors="replace")


def _whole_lines(blocks: Iterator[bytes], file: InputFile) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        # A return at the very end may be half of a CRLF.
        cut = (block.rfind(b"\n") + 1) or (block.rfind(b"\r", 0, -1) + 1)
        if cut:
            yield b"".join((rest, memoryview(block)[:cut]))
            rest = b""
        rest += block[cut:]
        if len(rest) > MAX_ROW_LENGTH and not rest.lstrip(codecs.BOM_UTF8).startswith(
            _NOT_IN_LINES
        ):
            raise file.error("files.line_too_long", mebibytes=MAX_ROW_LENGTH >> 20)
        file.check_fits_in_memory(len(rest))
    if rest:
        yield rest


def _decoded(
    piece: bytes, encoding: str | None, file: InputFile, offset: int
) -> tuple[str, str | None]:
    """The text, and the encoding for later chunks (None while everything has been UTF-8)."""
    try:
        if encoding == _MIXED:
            return piece.decode("utf-8", errors=_MIXED), encoding
        return piece.decode(encoding or "utf-8"), encoding
    except UnicodeDecodeError as error:
        line = _line_at(file, offset + error.start)
        if encoding:
            raise _wrong_encoding(encoding, file, line) from None
    guess = _guess_code_page(piece, file.expected)
    if guess is None:
        raise file.error("files.code_page_unknown", line, fixes=[_SET_ENCODING])
    name = "cp1252" if guess == _MIXED else guess
    note = Finding.warning("files.code_page_guessed", line=line, encoding=name)
    # The fix does not suggest the guess: as a setting, it would garble any UTF-8 beside this text.
    file.notes.append(note.fixed_by(_SET_ENCODING))
    return _decoded(piece, guess, file, offset)


def _line_at(file: InputFile, offset: int) -> int:
    line = 1
    for block in file.blocks():
        line += block.count(b"\n", 0, offset)
        if (offset := offset - len(block)) <= 0:
            break
    return line


def _wrong_encoding(encoding: str, file: InputFile, line: int) -> Exception:
    return file.error("files.wrong_encoding", line, encoding=encoding, fixes=[_SET_ENCODING])


def _cleaned(piece: bytes, file: InputFile) -> bytes:
    """Without stray zero bytes, and with LF for each lone CR."""
    if b"\0" in piece:
        if b"\0" * 512 in piece:
            raise file.error("files.zero_bytes")
        piece = piece.replace(b"\0", b"")
    if b"\r" in piece:
        codes = np.frombuffer(piece, np.uint8)
        if piece.endswith(b"\r") or ((codes[:-1] == 13) & (codes[1:] != 10)).any():
            piece = _LONE_RETURN.sub(b"\n", piece)
    return piece.removesuffix(b"\x1a")  # the end-of-file mark of DOS's copy command


def _guess_code_page(content: bytes, expected: Collection[str]) -> str | None:
    """Guess the encoding of bytes that are not UTF-8. None if there is too little evidence."""
    if names := [key for key in expected if not key.isascii()]:
        # The code page is the one in which the most of the column names can be found.
        texts = {page: name_key(content[: 2**16].decode(page, "replace")) for page in _CODE_PAGES}
        found = {page: sum(name in text for name in names) for page, text in texts.items()}
        if found[page := max(found, key=found.__getitem__)]:
            return _MIXED if page == "cp1252" else page
    lines = b"\n".join(line for line in content.splitlines() if not line.isascii())
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(lines[:_GUESS_SAMPLE])))
    odd = [word for word in words if _NOT_WESTERN.search(word.decode("utf-8", errors=_MIXED))]
    if len(odd) <= len(words) // 10:
        return _MIXED
    if len(words) < _MIN_WORDS_TO_JUDGE:
        return None

    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best is not None and best.coherence >= _MIN_COHERENCE else None


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_MIXED, _as_cp1252)
