"""Flattens nested JSON records into table rows.

The names that the study maps decide how a list inside a record is flattened:

- A list under which results or features are mapped, as in `holes.Result`, gives a row for each
  item. Two such lists in one record give their rows one after the other.
- Any other mapped name in a list gives its values in one cell, as `rejects.Hole` gives "H3, H7".
- Unmapped values are kept separately, and checked for rejections like an unread sheet.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, islice
from typing import Any

import polars as pl

from ....schemas.fields import fold
from ....schemas.study.read_options import DecimalMark
from ...limits import MAX_JSON_DEPTH, MAX_SHEET_CELLS
from ..input_file import InputFile
from ..table import LINE, Columns, Row, TextTable, check_column_count, composed, name_key, name_keys

Cells = dict[str, str | None]
Items = list[dict[str, Any]]

_BATCH_ROWS = 50_000
# The column that holds the id of a record in an object that is keyed by id, if it is mapped.
_KEY = "key"
# Fields that describe a whole form, and would be counted again if repeated on each item's row.
_OF_A_FORM = ("features_inspected", "features_rejected", "inspected_features", "rejected_features")


class Names:
    """The names that the study maps, for matching against the paths in a JSON record."""

    def __init__(self, file: InputFile, written: Collection[str]) -> None:
        hints, self.written = file.hints, written
        self.mapped, self.are_known = file.expected - hints.ignored, bool(file.expected)
        self.results, self.of_a_row = hints.results, hints.results | hints.features
        self.of_a_form = hints.names_of(*_OF_A_FORM)
        self.of_rejected_ids = hints.names_of("rejected_features")
        self.show_flaws, self._fields = hints.results | hints.indications, hints.fields
        self.under = cache(self._under)
        # With no study yet, the first list found at each path is assumed to hold the results.
        self.guessed: dict[str, str] = {}

    def _under(self, path: str) -> frozenset[str]:
        start = f"{name_key(path)}."
        return frozenset(name for name in self.mapped if name.startswith(start))

    def only_list_ids(self, path: str) -> bool:
        """Whether the list's items are the features that a form inspected, or those it rejected."""
        fields = {f for name, f in self._fields if name in self.under(path) and f in _OF_A_FORM}
        return fields in ({"inspected_features"}, {"rejected_features"})

    def are_in(self, record: dict[str, Any], prefix: str = "") -> bool:
        """Whether a mapped name is one of the record's keys, or lies under one."""
        return any(name_key(prefix + k) in self.mapped or self.under(prefix + k) for k in record)

    def keyed_records(self, node: dict[str, Any], prefix: str = "") -> Items | None:
        """The object's values as a list, if it maps ids to records. Otherwise None."""
        values = node.values()
        if not node or not all(isinstance(value, dict) for value in values):
            return None
        if self.are_known:
            is_keyed = any(self.are_in(value, prefix) for value in values)
            is_keyed = is_keyed and not self.are_in(node, prefix)
        else:
            is_keyed = all(any(map(str.isdigit, key)) for key in node) and len(node) > 1
            is_keyed = is_keyed and not any(key.isdigit() for key in next(iter(values)))
        if not is_keyed:
            return None
        if self.are_known and name_key(prefix + _KEY) not in self.mapped:
            return list(values)
        return [{_KEY: key, **value} for key, value in node.items()]


@dataclass
class UnmappedList:
    """The unmapped values in the items of one list, collected over all the records."""

    items: list[tuple[int, Cells]] = field(default_factory=list)

    def rows(self) -> Iterator[Row]:
        """A header, and a row for each item, whose line is the number of its record."""
        keys = list(dict.fromkeys(key for _, cells in self.items for key in cells))
        yield Row(0, keys)
        yield from (Row(n, [cells.get(key) or "" for key in keys]) for n, cells in self.items)


class JsonTable:
    """Flattens numbered JSON records into rows. A row's line is the number of its record."""

    def __init__(self, records: Iterable[tuple[int, Any]], file: InputFile, names: Names) -> None:
        self._file, self._names, self._line = file, names, 0
        self.unmapped: dict[str, UnmappedList] = {}
        self.records = self._height = 0
        # Any record may bring a new key, so the columns are known only at the end.
        self._keys: dict[str, None] = {}
        self._frames: list[pl.DataFrame] = []
        self._lists: set[str] = set()
        rows = self._all_rows(records)
        while chunk := list(islice(rows, _BATCH_ROWS)):
            self._keys |= dict.fromkeys(chain.from_iterable(row for _, row in chunk))
            check_column_count(len(self._keys), file)
            keys = enumerate(self._keys)
            cells = (_series(str(i), [row.get(key) for _, row in chunk]) for i, key in keys)
            self._frames.append(pl.DataFrame([pl.Series(LINE, [n for n, _ in chunk]), *cells]))
            self._height += len(chunk)
            # Each item repeats its record's cells, so a small file could otherwise fill the memory.
            if self._height > self.records and self._height * len(self._keys) > MAX_SHEET_CELLS:
                raise file.error("files.json_too_many_cells", limit=MAX_SHEET_CELLS)

    def as_text(self, decimal: DecimalMark | None) -> TextTable:
        """The table. Raises `NoTableError` if it has no columns."""
        file = self._file
        if not self._keys:
            file.account.all_rows = tuple
            raise file.no_table("files.json_no_records")
        keys = [*self._keys, *self._names_in_empty_lists()]
        columns = Columns({str(i): _valid_unicode(key) for i, key in enumerate(keys)}, file)
        blanks = (pl.lit(None, pl.String).alias(str(i)) for i in range(len(self._keys), len(keys)))
        frame = pl.concat(self._frames, how="diagonal").with_columns(blanks)
        file.account.claim("value", 1, range(len(columns.names)), frame.height)
        batches = map(columns.batch, frame.iter_slices(_BATCH_ROWS))
        return TextTable(
            file.member, columns.names, batches, file.notes, decimal, account=file.account
        )

    def adds_up_to(self, total: int) -> bool:
        """Whether `total` equals the number of rows, or the sum of the features inspected."""
        names = self._file.hints.names_of("features_inspected")
        columns = [str(i) for i, key in enumerate(self._keys) if name_key(key) in names]
        frame = pl.concat(self._frames, how="diagonal") if columns else pl.DataFrame()
        sums = (frame[column].cast(pl.Int64, strict=False).sum() for column in columns)
        return total in (self._height, *sums)

    def _names_in_empty_lists(self) -> list[str]:
        """Mapped columns under lists that are always empty, as in a month with no rejections."""
        present = name_keys(self._keys)
        empty = [
            p for p in self._lists if not any(k.startswith(f"{name_key(p)}.") for k in present)
        ]
        lacking = {name for path in empty for name in self._names.under(path)}
        return [name for name in self._names.written if name_key(name) in lacking]

    def _all_rows(self, records: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Cells]]:
        for line, record in records:
            self._line, self.records = line, self.records + 1
            if not isinstance(record, dict):
                raise self._file.error("files.json_not_a_record", line, value=str(record))
            if all(value is None or type(value) is str for value in record.values()):
                yield line, record
            else:
                yield from ((line, row) for row in self._rows(record, "", {}, 1))

    def _rows(self, node: dict[str, Any], prefix: str, outer: Cells, depth: int) -> Iterator[Cells]:
        """The rows of a record or of a list item. Each row also gets the `outer` cells."""
        cells, lists = dict(outer), dict[str, list[Any]]()
        self._flatten(node, prefix, cells, lists, depth)
        if not lists:
            yield cells
            return
        self._lists.update(lists)
        of_rows = self._lists_of_rows(lists, prefix, cells)
        columns = self._parallel_lists(lists) if not of_rows else {}
        for path, values in lists.items():
            if path not in of_rows and path not in columns:
                self._join(path, values, cells, depth)
        for row in zip(*columns.values(), strict=True):
            yield cells | {path: text_of(v) for path, v in zip(columns, row, strict=True)}
        for path in of_rows:
            cells.pop(path, None)
            for item in lists[path]:
                if not isinstance(item, dict):
                    raise self._file.error("files.json_not_a_record", self._line, value=str(item))
                yield from self._rows(item, f"{path}.", cells, depth + 1)
        if not any(lists[path] for path in (*of_rows, *columns)):
            yield cells

    def _flatten(
        self, node: dict[str, Any], prefix: str, cells: Cells, lists: dict[str, Any], depth: int
    ) -> None:
        """Put the values in `cells` and the lists in `lists`, each under its path."""
        self._check_depth(depth)
        for key, value in node.items():
            path = prefix + key
            if type(value) is str and path not in cells:
                cells[path] = value
            elif isinstance(value, list):
                lists[path] = value
                if not self._names.under(path):  # Its column keeps its place among the others.
                    cells.setdefault(path, None)
            elif not isinstance(value, dict):
                self._set(cells, path, text_of(value))
            elif (keyed := self._names.keyed_records(value, f"{path}.")) is not None:
                lists[path] = keyed
            else:
                self._flatten(value, f"{path}.", cells, lists, depth + 1)

    def _lists_of_rows(self, lists: dict[str, list[Any]], prefix: str, cells: Cells) -> list[str]:
        names = self._names
        if not names.are_known:
            if longest := max(lists, key=lambda path: len(items_of(lists[path])), default=None):
                names.guessed |= {prefix: longest} if self._is_first_list(prefix, lists) else {}
            return [path for path in lists if path == names.guessed.get(prefix)]
        mapped = [path for path in lists if names.under(path)]
        if not mapped:
            return []
        counts = [name for name in cells if name_key(name) in names.of_a_form]
        if chosen := [path for path in mapped if names.under(path) & names.of_a_row]:
            if counts:
                where = (self._line, counts[0])
                raise self._file.error("files.json_counts_and_items", *where, items=chosen[0])
            return chosen
        if counts or not names.show_flaws.isdisjoint(map(name_key, cells)):
            return []
        # The rows must come from a list: of lots, of readings, or of a form's names and values.
        mapped = [path for path in mapped if not names.only_list_ids(path)]
        of_flaws = [path for path in mapped if names.under(path) & names.show_flaws]
        return of_flaws or sorted(mapped, key=lambda path: len(names.under(path)))[-1:]

    def _is_first_list(self, prefix: str, lists: dict[str, list[Any]]) -> bool:
        return prefix not in self._names.guessed and any(map(items_of, lists.values()))

    def _parallel_lists(self, lists: dict[str, list[Any]]) -> dict[str, list[Any]]:
        """A list of scalar results, and the mapped lists of the same length, such as the ids."""
        names = self._names
        results = next((v for path, v in lists.items() if name_key(path) in names.results), None)
        if not results:
            return {}
        mapped = {path: v for path, v in lists.items() if name_key(path) in names.mapped}
        for path, values in mapped.items():
            if len(values) != len(results) and name_key(path) in names.of_a_row:
                raise self._file.error("files.json_uneven_lists", self._line, path)
        return {path: values for path, values in mapped.items() if len(values) == len(results)}

    def _join(self, path: str, values: list[Any], cells: Cells, depth: int) -> None:
        """Join a list that makes no rows into single cells, and keep its unmapped values."""
        key, names, ignored = name_key(path), self._names, self._file.hints.ignored
        if not names.under(path):
            self._set(cells, path, self._text(values, depth))
            if key in self._file.expected or not names.are_known:
                return
        rejected = names.under(path) & names.of_rejected_ids
        joined: dict[str, list[str]] = {}
        for value in values:
            item = self._cells_of_item(value, path, depth + 1)
            if rejected and not any(
                cell for name, cell in item.items() if name_key(name) in rejected
            ):
                raise self._file.error("files.json_rejection_without_id", self._line, path)
            rest: Cells = {}
            for name, cell in item.items():
                if name_key(name) in names.mapped:
                    joined.setdefault(name, []).extend(filter(None, [cell]))
                elif cell and ignored.isdisjoint([key, name_key(name)]):
                    rest[name.removeprefix(f"{path}.")] = cell
            if rest and not rejected:  # An item that is counted as a rejection can hide none.
                self.unmapped.setdefault(path, UnmappedList()).items.append((self._line, rest))
        for name, texts in joined.items():
            self._set(cells, name, ", ".join(texts))

    def _cells_of_item(self, value: Any, path: str, depth: int) -> Cells:
        """The cells of one list item.

        A scalar is already in its list's own cell, so it is kept only if it is a rejection code.
        """
        if not isinstance(value, dict):
            codes = self._file.hints.rejection_codes
            return {path: next((text for text in plain_texts(value) if fold(text) in codes), None)}
        cells: Cells = {}
        lists: dict[str, list[Any]] = {}
        self._flatten(value, f"{path}.", cells, lists, depth)
        for inner, items in lists.items():
            self._join(inner, items, cells, depth)
        return cells

    def _text(self, value: Any, depth: int) -> str | None:
        self._check_depth(depth)
        if isinstance(value, list):
            return ", ".join(filter(None, (self._text(each, depth + 1) for each in value)))
        if isinstance(value, dict):
            pairs = (f"{key}: {self._text(each, depth + 1)}" for key, each in value.items())
            return "{" + ", ".join(pairs) + "}"
        return text_of(value)

    def _set(self, cells: Cells, name: str, cell: str | None) -> None:
        if cells.get(name) is None:
            cells[name] = cell
        elif cell not in (None, cells[name]):
            raise self._file.error("files.json_key_twice", self._line, value=name)

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_JSON_DEPTH:
            raise self._file.error("files.json_too_deep", self._line, limit=MAX_JSON_DEPTH)


def items_of(value: Any) -> list[Any]:
    """The value if it is a list with records in it, and else an empty list."""
    return value if isinstance(value, list) and any(isinstance(e, dict) for e in value) else []


def plain_texts(value: Any) -> Iterator[str]:
    """Every scalar in `value` that is not blank, at any depth, as text."""
    waiting = [value]
    while waiting:
        if isinstance(each := waiting.pop(), list | dict):
            waiting.extend(reversed(each.values() if isinstance(each, dict) else each))
        elif text := text_of(each):
            yield text


def text_of(value: Any) -> str | None:
    """A JSON scalar as text."""
    return str(value).lower() if isinstance(value, bool) else None if value is None else str(value)


def _series(name: str, cells: list[str | None]) -> pl.Series:
    texts = [(c if c.isascii() else _valid_unicode(c)) if c else None for c in cells]
    return pl.Series(name, texts, pl.String)


def _valid_unicode(text: str) -> str:
    return composed(text.encode(errors="replace").decode())
