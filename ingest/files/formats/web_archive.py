"""Unpacks an MHTML archive or a saved e-mail into its pages and attachments.

MHTML is the "single file web page" that SAP, Excel and browsers save.
"""

import email
import html
import io
import re
from collections.abc import Iterator
from email.errors import CloseBoundaryNotFoundDefect
from email.message import Message
from functools import partial
from urllib.parse import unquote

from ...limits import MAX_MEMBERS
from ..input_file import InputFile
from .decoding import with_declared_encoding

_HEADERS = re.compile(rb"\s*(?:[\w-]+:.*\n(?:[ \t].*\n)*)+")
_IS_MIME = re.compile(rb"(?im)^(?:mime-version: *1|content-type: *multipart/)")
# Excel adds these to the sheets of a workbook, to show them with tabs.
_FRAMES = re.compile(rb"(?i)<frameset|<a [^>]*target=\"?frSheet")
_SHEET = re.compile(r'<x:Name>([^<]*)</x:Name>\s*<x:WorksheetSource HRef="(?:[^"/]*/)*([^"/]*)"')
_FURNITURE = re.compile(r"image/.*|font/.*|text/css|.*/(?:x-)?javascript|.*mso.*|.*officetheme")


def looks_like_mime(start: bytes) -> bool:
    """Whether a text begins with the headers of a MIME message."""
    headers = _HEADERS.match(start.removeprefix(b"\xef\xbb\xbf"))
    return headers is not None and _IS_MIME.search(headers[0]) is not None


def archive_parts(file: InputFile) -> Iterator[InputFile]:
    """Each page and attachment as a file. A page's pictures and scripts are left out."""
    try:
        message = email.message_from_bytes(file.read_all().removeprefix(b"\xef\xbb\xbf").lstrip())
        parts = [part for part in message.walk() if not part.is_multipart()]
    except RecursionError:
        raise file.error("files.damaged", reason="its parts are nested too deep") from None
    if len(parts) > MAX_MEMBERS:
        raise file.error("files.too_many_members", limit=MAX_MEMBERS)
    styles = b"".join(_content(part) for part in parts if part.get_content_type() == "text/css")
    shown = [part for part in parts if not _is_furniture(part)]
    if _is_cut_off(message, shown):
        raise file.error("files.damaged", reason="its last part has no end")
    taken: set[str] = set()
    sheets = {page: name for name, page in _SHEET.findall(_text_of(parts[0]))} if parts else {}
    for number, part in enumerate(shown, start=1):
        name = sheets.get(_name_of(part), _name_of(part)) if shown[1:] else ""
        name = name if (name and name not in taken) or not shown[1:] else f"part {number}"
        taken.add(name)
        content = _content(part)
        if styles and part.get_content_type() == "text/html":
            # The page's own style sheets may strike rows through. Their text is never shown.
            rules = styles.decode("ascii", "ignore").replace("<", "").encode()
            if not content.startswith((b"\xff\xfe", b"\xfe\xff")):
                content = b"<style>%s</style>%s" % (rules, content.removeprefix(b"\xef\xbb\xbf"))
        inner = file.child(name, open=partial(io.BytesIO, content), path=None)
        yield with_declared_encoding(inner, content, part.get_content_charset())


def _is_cut_off(message: Message, shown: list[Message]) -> bool:
    """Whether the archive is truncated.

    Some programs never close the last part, so a lone page with a closed table counts as complete.
    """
    is_open = any(isinstance(each, CloseBoundaryNotFoundDefect) for each in message.defects)
    return is_open and not (len(shown) == 1 and b"</table" in _content(shown[0]).lower())


def _content(part: Message) -> bytes:
    content = part.get_payload(decode=True)
    return content if isinstance(content, bytes) else b""


def _text_of(part: Message) -> str:
    try:
        return html.unescape(_content(part).decode(part.get_content_charset("utf-8"), "replace"))
    except LookupError:
        return ""


def _name_of(part: Message) -> str:
    address = part.get_filename() or unquote(str(part.get("Content-Location", "")))
    return re.split(r"[/\\]", address.partition("?")[0].strip())[-1]


def _is_furniture(part: Message) -> bool:
    kind = part.get_content_type()
    if part.get_content_disposition() == "attachment":
        return False
    if kind == "text/html":
        return _FRAMES.search(_content(part)) is not None
    return _FURNITURE.fullmatch(kind) is not None or _name_of(part) == "filelist.xml"
