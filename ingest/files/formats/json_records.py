"""Parses JSON and JSON Lines, and finds the lists of records and any paging metadata.

Numbers stay as written, so version 4.10 does not become 4.1.
"""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

from ....schemas.findings import Finding
from ....schemas.study.read_options import DecimalMark
from ...limits import MAX_JSON_DEPTH
from ..input_file import InputFile
from ..table import Member, Row, TextTable, name_key
from .decoding import utf8_pieces
from .json_rows import JsonTable, Names, items_of, plain_texts

# The name of the member that holds a document's values outside its lists of records.
OTHER_VALUES = "other values"

_STARTS_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[{\]]|\[\s*["\[]))')
_ONE_OBJECT_A_LINE = re.compile(rb"\s*\{[^\n]*\}[ \t\r]*\n\s*\{")
# These match the end of a key's path, in lower case and with no punctuation except dots.
_TOTAL = re.compile(
    r"(?:^|\.)(?:(?:row|record|item|result)?count|numfound|(?:records)?total(?:\.value)?"
    r"|total(?:count|size|number|(?:result|record|element|item|row|entrie|hit)s?(?:count)?))$"
)
_NEXT = re.compile(r"(?:^|\.)(?:next(?:page|records)?(?:link|ur[li]|token|cursor|\.href)?)$")
_HAS_MORE = re.compile(r"(?:^|\.)(?:has(?:more|next)(?:pages?|results)?|more(?:records)?)$")
_IS_LAST = re.compile(r"(?:^|\.)(?:done|(?:is)?last(?:page)?)$")
_PAGES = re.compile(r"(?:^|\.)(?:totalpages|pagecount|(?:num|numberof)?pages|lastpage)$")
_PAGING_OBJECT = re.compile(r"meta(?:data)?|pag(?:e|es|ing|ination|einfo)|links|info|cursor|total")


def looks_like_json(start: bytes) -> bool:
    """Whether text that starts with these bytes is JSON, not CSV with a heading like [Form]."""
    return _STARTS_JSON.match(start) is not None


def json_lists(file: InputFile, expected: Collection[str]) -> Iterator[Member]:
    """A member for each list of records, then members for the other values, only to be checked."""
    parser, names, pieces = _Parser(file), Names(file, expected), utf8_pieces(file)
    first = next(pieces, b"")
    first += next(pieces, b"") if b"\n" not in first.strip() else b""
    pieces = chain([first], pieces)
    if _ONE_OBJECT_A_LINE.match(first):
        lines = (line for piece in pieces for line in piece.decode().removesuffix("\n").split("\n"))
        rows = ((n, parser.parse(text, n)) for n, text in enumerate(lines, start=1) if text.strip())
        yield from _members(JsonTable(rows, file, names), file, parser)
        return
    document = parser.parse(file.read_all(pieces).decode(), 1)
    lists, rest = _record_lists(document, file, names)
    if any(each is document for each in lists.get("", [])[:1]):
        # The document is one record. Any total is that of the list that gives its rows.
        table = JsonTable([(1, document)], file, names)
        for path in [path for path in rest if items_of(rest[path]) and names.under(path)][:1]:
            file.notes.extend(_page_note(rest, path, len(rest[path]), table))
        yield from _members(table, file, parser)
        return
    for path, records in lists.items():
        its_file = file.child(path if len(lists) > 1 else "")
        table = JsonTable(enumerate(records, start=1), its_file, names)
        in_all = sum(map(len, lists.values()))
        its_file.notes.extend(_page_note(rest, path, len(records), table, in_all))
        yield from _members(table, its_file, parser)
    if values := [Row(2 * n, cells) for n, cells in enumerate(_labelled(rest), start=1)]:
        yield _unread(file, OTHER_VALUES, values)


def _members(table: JsonTable, file: InputFile, parser: "_Parser") -> Iterator[Member]:
    def read(_: InputFile) -> list[TextTable]:
        return [table.as_text(parser.decimal)]

    yield Member(file, read)
    for path, items in table.unmapped.items():
        member = _unread(file, path, items.rows())
        names = [f"{path}.{key}" for key in next(items.rows()).cells if key != path]
        about: dict[str, Any] = {"items": path, "names": names, "value": None}
        member.file.notes.append(Finding.error("files.json_list_rejection", **about))
        yield member


def _unread(file: InputFile, name: str, rows: Iterable[Row]) -> Member:
    part = file.child(name)
    part.account.all_rows = partial(iter, rows)
    return Member(part, None)


class _Parser:
    """Parses JSON with numbers kept as text, and notes whether any had a fraction."""

    def __init__(self, file: InputFile) -> None:
        self._file = file
        self.decimal: DecimalMark | None = file.options.decimal
        self._decoder = json.JSONDecoder(
            parse_int=str,
            parse_float=self._fraction,
            parse_constant=lambda word: None if word == "NaN" else word,
            object_pairs_hook=self._object,
            strict=False,
        )

    def parse(self, text: str, line: int) -> Any:
        try:
            return self._decoder.decode(text)
        except json.JSONDecodeError as error:
            line, reason = line + error.lineno - 1, error.msg.removesuffix(" at")
            raise self._file.error("files.invalid_json", line, reason=reason) from None
        except RecursionError:
            raise self._file.error("files.json_too_deep", line, limit=MAX_JSON_DEPTH) from None

    def _fraction(self, written: str) -> str:
        self.decimal = self.decimal or "."
        return written.replace(".", self.decimal)

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            for key in (key for key, value in pairs if record[key] != value):
                raise self._file.error("files.json_key_twice", value=key)
        return record


def _record_lists(
    document: Any, file: InputFile, names: Names
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The lists of records, and all other values, each by path. Handles the usual orientations."""
    if isinstance(document, list):
        has_header = document and _is_list_of(document, list)
        return {"": _zipped(document[0], document[1:], file) if has_header else document}, {}
    if isinstance(document.get("columns"), list) and _is_list_of(document.get("data"), list):
        others = {k: v for k, v in document.items() if k not in ("columns", "index", "data")}
        return {"": _zipped(document["columns"], document["data"], file)}, dict(_leaves(others))
    if (keyed := names.keyed_records(document)) is not None:
        return {"": keyed}, {}
    if isinstance(document.get("schema"), dict) and "data" in document:  # as pandas' "table"
        document = {key: value for key, value in document.items() if key != "schema"}
    rest = dict(_leaves(document, names))
    lists = {path: items for path, value in rest.items() if (items := items_of(value))}
    has_names = any(isinstance(e, dict) and names.are_in(e) for v in lists.values() for e in v[:99])
    is_record = any(map(names.under, lists)) or (names.are_in(document) and not has_names)
    if lists and not is_record:
        return lists, {path: value for path, value in rest.items() if path not in lists}
    values = list(document.values())
    if not lists and values and _is_list_of(values, list) and len(set(map(len, values))) == 1:
        return {"": _zipped(list(document), zip(*values, strict=True), file)}, {}
    if lists or not (values and _is_list_of(values, dict)):
        # A page past the last has an empty list, and its paging counts are not a record.
        is_empty_page = [] in rest.values() and names.are_known and not names.are_in(document)
        return {"": [] if is_empty_page else [document]}, rest
    if all(key.isdigit() for key in values[0]):  # by column, as pandas writes by default
        rows = dict.fromkeys(row for column in values for row in column)
        values = [{name: cells.get(row) for name, cells in document.items()} for row in rows]
    return {"": values}, {}


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and all(isinstance(each, kind) for each in value)


def _leaves(
    node: dict[str, Any], names: Names | None = None, path: str = "", depth: int = 1
) -> Iterator[tuple[str, Any]]:
    """Each non-object value, with its path. Records that are keyed by id come as a list."""
    for key, value in node.items():
        if name_key(key) == "links" and _is_list_of(value, dict):  # as [{"rel": "next", ...}]
            yield from ((f"{path}links.{each.get('rel')}", each.get("href")) for each in value)
        elif not isinstance(value, dict) or depth >= MAX_JSON_DEPTH:
            yield path + key, value
        elif names and (keyed := names.keyed_records(value)) is not None:
            yield path + key, keyed
        else:
            yield from _leaves(value, names, f"{path}{key}.", depth + 1)


def _zipped(names: list[Any], rows: Iterable[Any], file: InputFile) -> list[dict[str, Any]]:
    if not _is_list_of(names, str) or len(set(names)) < len(names):
        raise file.error("files.json_bad_names")
    try:
        return [dict(zip(names, row, strict=True)) for row in rows]
    except ValueError:
        raise file.error("files.json_uneven_row") from None


def _labelled(values: dict[str, Any]) -> Iterator[list[str]]:
    """Each value as a row: a label, then cells. URLs are skipped, as they hold no results."""
    for path, value in values.items():
        texts = list(plain_texts(value))
        if texts and "://" not in texts[0] and "odata" not in path:
            yield [f"{path.rpartition('.')[2]}:", *texts]


def _page_note(
    values: dict[str, Any], path: str, records: int, table: JsonTable, in_all_lists: int = 0
) -> Iterator[Finding]:
    """A concern with the paging metadata (total, page count, next link) of the list at `path`.

    `pages.settle_pages` drops the concern if no page is missing.
    """
    said = dict(_about(values, path))

    def numbers(pattern: re.Pattern[str]) -> list[int]:
        texts = (value for key, value in said.items() if pattern.search(key))
        return [int(t) for t in texts if isinstance(t, str) and re.fullmatch(r"[0-9]{1,15}", t)]

    has_more = any(
        (_NEXT.search(key) and isinstance(value, str) and value not in ("", "0", "-1"))
        or (_HAS_MORE.search(key) and value in (True, "true", "1"))
        or (_IS_LAST.search(key) and value is False)
        for key, value in said.items()
    )
    total: int | None = max(numbers(_TOTAL), default=None)
    # The number may be that of this page, of the items in its records, or the sum of a column.
    counts = (records, in_all_lists or records)
    is_own = total is not None and (total in counts or (not has_more and table.adds_up_to(total)))
    pages = max(numbers(_PAGES), default=1)
    if has_more or total is not None or pages > 1:
        about = {"total": None if is_own else total, "has_more": has_more, "pages": pages}
        yield Finding.concern("files.totals_differ", records=records, files=1, link=None, **about)


def _about(values: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    """The values next to or above the list at `path`, or in a paging object such as `meta`."""
    above = path.split(".")[:-1]
    for key, value in values.items():
        steps = key.split(".")
        for step in above:
            steps = steps[1:] if steps[0] == step and steps[1:] else steps
        plain = [re.sub(r"[\W_]", "", step).lower() for step in steps]
        if len(plain) == 1 or plain[0].endswith("odata") or _PAGING_OBJECT.fullmatch(plain[0]):
            yield ".".join(plain), value
