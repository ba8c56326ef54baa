"""Tells which Windows code page a text is in, where that is more than a guess."""

import codecs
import re
from collections.abc import Collection

from .origin import name_key

# UTF-8 where the bytes are valid UTF-8, and cp1252 elsewhere. That reads plain cp1252 too.
MIXED = "utf-8-or-cp1252"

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
_SAMPLE = 2**20
_FEWEST_WORDS_TO_JUDGE = 8
_LEAST_COHERENCE = 0.3


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(MIXED, _as_cp1252)


def guess_code_page(content: bytes, expected: Collection[str]) -> str | None:
    """The encoding of bytes that are not UTF-8, or None if they show too little of it."""
    if named := _page_that_spells(content, [key for key in expected if not key.isascii()]):
        return named
    lines = b"\n".join(line for line in content.splitlines() if not line.isascii())
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(lines[:_SAMPLE])))
    odd = [word for word in words if _NOT_WESTERN.search(word.decode("utf-8", errors=MIXED))]
    if len(odd) <= len(words) // 10:
        return MIXED
    if len(words) < _FEWEST_WORDS_TO_JUDGE:
        return None

    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best is not None and best.coherence >= _LEAST_COHERENCE else None


def _page_that_spells(content: bytes, names: list[str]) -> str | None:
    def names_spelled(page: str) -> int:
        text = name_key(content[: 2**16].decode(page, errors="replace"))
        return sum(name in text for name in names)

    best = max(_CODE_PAGES, key=names_spelled) if names else None
    if best is None or not names_spelled(best):
        return None
    return MIXED if best == "cp1252" else best
