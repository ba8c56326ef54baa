"""JSON and JSON Lines. Numbers stay as written, so version 4.10 does not become 4.1."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import polars as pl

from ....schemas.study.read_options import DecimalMark
from ...limits import MAX_JSON_DEPTH
from ..input_file import InputFile
from ..table import LINE, Columns, TextTable, check_column_count, composed

_STARTS_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[{\]]|\[\s*["\[]))')
_ONE_OBJECT_A_LINE = re.compile(rb"\s*\{[^\n]*\}[ \t\r]*\n\s*\{")
_BATCH_ROWS = 50_000


def looks_like_json(start: bytes) -> bool:
    """Whether a text that begins so is JSON, and not CSV with a name such as [Form]."""
    return _STARTS_JSON.match(start) is not None


def read_json(first: bytes, pieces: Iterator[bytes], file: InputFile) -> list[TextTable]:
    """One table for JSON Lines or a list; one for each list of records in an object."""
    parser, pieces = _Parser(file), chain([first], pieces)
    if _ONE_OBJECT_A_LINE.match(first):
        lines = (line for piece in pieces for line in piece.decode().removesuffix("\n").split("\n"))
        rows = ((n, parser.parse(text, n)) for n, text in enumerate(lines, start=1) if text.strip())
        return [_table(rows, file, parser)]
    document = parser.parse(file.read_all(pieces).decode(), 1)
    lists = _record_lists(document, file)
    return [
        _table(enumerate(records, start=1), file.child(path if lists[1:] else ""), parser)
        for path, records in lists
    ]


class _Parser:
    """Parses JSON with every number as text, and sees whether any had a fraction."""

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


def _record_lists(document: Any, file: InputFile) -> list[tuple[str, list[Any]]]:
    """Each list of records in the document, with its path, in any of the usual orientations."""
    if isinstance(document, list):
        has_header = document and _is_list_of(document, list)
        return [("", _zipped(document[0], document[1:], file) if has_header else document)]
    values = list(document.values())
    if isinstance(document.get("columns"), list) and _is_list_of(document.get("data"), list):
        return [("", _zipped(document["columns"], document["data"], file))]
    if nested := list(_lists_within(document, "", 1)):
        return nested
    if values and _is_list_of(values, list) and len(set(map(len, values))) == 1:
        return [("", _zipped(list(document), zip(*values, strict=True), file))]
    if not (values and _is_list_of(values, dict)):
        return [("", [document])]
    if all(key.isdigit() for key in values[0]):  # by column, as pandas writes by default
        rows = dict.fromkeys(row for column in values for row in column)
        values = [{name: cells.get(row) for name, cells in document.items()} for row in rows]
    return [("", values)]


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and all(isinstance(each, kind) for each in value)


def _lists_within(node: dict[str, Any], path: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    for key, value in node.items():
        if isinstance(value, list) and any(isinstance(each, dict) for each in value):
            yield path + key, value
        elif isinstance(value, dict) and depth < MAX_JSON_DEPTH:
            yield from _lists_within(value, f"{path}{key}.", depth + 1)


def _zipped(names: list[Any], rows: Iterable[Any], file: InputFile) -> list[dict[str, Any]]:
    if not _is_list_of(names, str) or len(set(names)) < len(names):
        raise file.error("files.json_bad_names")
    try:
        return [dict(zip(names, row, strict=True)) for row in rows]
    except ValueError:
        raise file.error("files.json_uneven_row") from None


def _table(rows: Iterator[tuple[int, Any]], file: InputFile, parser: _Parser) -> TextTable:
    # Any record may bring a new key, so the columns are known only at the end.
    keys: dict[str, None] = {}
    frames = []
    while chunk := list(islice(rows, _BATCH_ROWS)):
        records = [_flat_record(record, file, line) for line, record in chunk]
        keys |= dict.fromkeys(chain.from_iterable(records))
        check_column_count(len(keys), file)
        cells = (_series(str(i), [r.get(key) for r in records]) for i, key in enumerate(keys))
        frames.append(pl.DataFrame([pl.Series(LINE, [line for line, _ in chunk]), *cells]))
    if not keys:
        raise file.no_table("files.json_no_records")
    columns = Columns({str(i): _valid_unicode(key) for i, key in enumerate(keys)}, file)
    batches = map(columns.batch, pl.concat(frames, how="diagonal").iter_slices(_BATCH_ROWS))
    return TextTable(file.member, columns.names, batches, file.notes, parser.decimal)


def _series(name: str, cells: list[str | None]) -> pl.Series:
    texts = [(c if c.isascii() else _valid_unicode(c)) if c else None for c in cells]
    return pl.Series(name, texts, pl.String)


def _valid_unicode(text: str) -> str:
    return composed(text.encode(errors="replace").decode())


def _flat_record(record: Any, file: InputFile, line: int) -> dict[str, str | None]:
    if not isinstance(record, dict):
        raise file.error("files.json_not_a_record", line, value=str(record))
    if all(value is None or type(value) is str for value in record.values()):
        return record
    flat: dict[str, str | None] = {}

    def text(value: Any, depth: int) -> str | None:
        if depth > MAX_JSON_DEPTH:
            raise file.error("files.json_too_deep", line, limit=MAX_JSON_DEPTH)
        if isinstance(value, list):
            return ", ".join(filter(None, (text(each, depth + 1) for each in value)))
        if isinstance(value, dict):
            return "{" + ", ".join(f"{k}: {text(v, depth + 1)}" for k, v in value.items()) + "}"
        return str(value).lower() if isinstance(value, bool) else value

    def add(node: dict[str, Any], prefix: str, depth: int) -> None:
        for key, value in node.items():
            if isinstance(value, dict) and depth <= MAX_JSON_DEPTH:
                add(value, f"{prefix}{key}.", depth + 1)
            elif flat.setdefault(prefix + key, cell := text(value, depth)) != cell:
                raise file.error("files.json_key_twice", line, value=prefix + key)

    add(record, "", 1)
    return flat
