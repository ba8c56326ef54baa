"""Detects missing pages in a paged export, using the totals and page numbers that it states."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import polars as pl

from ...schemas.findings import Finding
from ...schemas.manifest import StoredInput, StoredTable
from ..store import Store
from .layouts.page_numbers import PAGE_MISSING, are_complete
from .study_account import amended, is_empty_list
from .table import LINE

_CODE = "files.totals_differ"
_NO_RECORDS = StoredTable(member="", columns=(), parts=(), rows=0, decimal=None, notes=())


@dataclass(frozen=True)
class _Page:
    """One page of an export. `note` is the concern that holds its paging metadata, if any."""

    label: str
    records: int
    note: Finding | None

    def says(self, name: str) -> int | None:
        return self.note.values[name] if self.note else None


def settle_pages(inputs: Sequence[StoredInput], store: Store) -> list[StoredInput]:
    """The inputs, with one concern for each export that lacks a page, and none for the others.

    The pages of an export are in one folder or archive, and have the same file extension.
    """
    inputs = _with_page_numbers_settled(inputs)
    if not any(_note_of(table) for each in inputs for table in each.tables):
        return list(inputs)
    exports: dict[tuple[int, int | None, object], list[tuple[StoredInput, StoredTable]]] = (
        defaultdict(list)
    )
    for each in inputs:
        # A page past the last record holds an empty list, and so no table.
        for table in [_NO_RECORDS] if is_empty_list(each) else each.tables:
            exports[each.source, each.lookup, _family(each.label(table))].append((each, table))
    final: dict[tuple[int, int | None, str], Finding] = {}
    for (source, lookup, _), tables in exports.items():
        if any(_note_of(table) for _, table in tables):
            pages = [_Page(each.label(t), _records_in(t, store), _note_of(t)) for each, t in tables]
            final |= {(source, lookup, label): found for label, found in _concerns(pages)}

    def settled(stored: StoredInput, table: StoredTable) -> StoredTable:
        found = final.get((stored.source, stored.lookup, stored.label(table)))
        notes = (*(note for note in table.notes if note.code != _CODE), *filter(None, [found]))
        return table.model_copy(update={"notes": notes})

    return [amended(each, tables=tuple(settled(each, t) for t in each.tables)) for each in inputs]


def _with_page_numbers_settled(inputs: Sequence[StoredInput]) -> Sequence[StoredInput]:
    """Keep a page marker's concern only if the source's files do not cover its whole total."""

    def whole(stored: StoredInput, note: Finding) -> tuple[object, ...]:
        return stored.source, stored.lookup, note.values["unit"], note.values["total"]

    wholes: dict[tuple[object, ...], list[tuple[StoredTable, Finding]]] = defaultdict(list)
    for each in inputs:
        # Each table of a web page has the page's statement.
        stated = {
            (re.sub(r"table \d+$", "", table.member), note.message): (table, note)
            for table in each.tables
            for note in table.notes
            if note.code == PAGE_MISSING
        }
        for table, note in stated.values():
            wholes[whole(each, note)].append((table, note))
    kept = set()
    for own in wholes.values():
        notes = [note for _, note in own]
        # A page that is divided only in the browser holds all its records.
        holds_all = all(
            n.values["unit"] == "record" and t.rows >= n.values["total"] for t, n in own
        )
        if not (holds_all or are_complete(notes) or any(n.values["is_ignored"] for n in notes)):
            kept.add(id(notes[-1]))

    def settled(table: StoredTable) -> StoredTable:
        notes = tuple(n for n in table.notes if n.code != PAGE_MISSING or id(n) in kept)
        return table.model_copy(update={"notes": notes})

    return [amended(e, tables=tuple(map(settled, e.tables))) for e in inputs] if wholes else inputs


def _note_of(table: StoredTable) -> Finding | None:
    return next((note for note in table.notes if note.code == _CODE), None)


def _family(label: str) -> tuple[str, str]:
    """The folder or archive, and the file extension without digits."""
    folder, _, name = label.rpartition("/")
    return folder, re.sub(r"\d", "", name.rpartition(".")[2].lower())


def _records_in(table: StoredTable, store: Store) -> int:
    """Count a table's records by distinct line, since one JSON record may make several rows."""
    if (note := _note_of(table)) and note.values["records"] is not None:
        return int(note.values["records"])
    lines = (
        store.scan("raw", part).slice(table.first_row or 0, table.rows) for part in table.parts
    )
    return sum(each.select(pl.col(LINE).n_unique()).collect().item() for each in lines)


def _concerns(pages: Sequence[_Page]) -> Iterator[tuple[str, Finding]]:
    """A concern for each incomplete export, with the label of the page to attach it to.

    Pages that state the same total belong together, and pages that state none may add to it.
    """
    by_total: dict[int | None, list[_Page]] = defaultdict(list)
    for page in pages:
        by_total[page.says("total")].append(page)
    loose = by_total.pop(None, [])
    for total, own in by_total.items():
        assert total is not None
        # A file that counts only its own records is no page of a larger total.
        free = [page for page in loose if not page.note or page.says("has_more")]
        alike = [page for page in free if _pattern(page) == _pattern(own[0])]
        wholes = (own + each for each in ([], alike, free))
        whole = next((each for each in wholes if _make_up(each, total)), None)
        loose = [page for page in loose if page not in (whole or alike)]
        if whole is None:
            yield _concern(own + alike)
    series: dict[str, list[_Page]] = defaultdict(list)
    for page in loose:
        series[_pattern(page)].append(page)
    for each in series.values():
        if any(
            page.says("has_more") or (page.says("pages") or 1) > 1 for page in each
        ) and not _is_unbroken(each):
            yield _concern(each)


def _make_up(pages: Sequence[_Page], total: int) -> bool:
    """Whether the pages' records add up to `total`.

    Several exports may have the same total. Each then has a last page, with no link to a next.
    """
    records, last = sum(p.records for p in pages), sum(not p.says("has_more") for p in pages)
    return last > 0 and (records == total or (records == last * total and last < len(pages)))


def _is_unbroken(pages: Sequence[_Page]) -> bool:
    """Whether pages with no total are complete: evenly numbered, and with the last page there."""
    numbered = sorted(pages, key=_numbers)
    steps = {
        after[-1] - before[-1]
        for page, following in pairwise(numbered)
        if page.says("has_more") and (before := _numbers(page)) and (after := _numbers(following))
    }
    are_enough = len(pages) >= max(page.says("pages") or 1 for page in pages)
    first = next((_numbers(page) for page in numbered if page.says("has_more")), [])[-1:]
    is_even = (steps <= {1} and first <= [1]) or (steps == {numbered[0].records} and first == [0])
    return are_enough and is_even and not numbered[-1].says("has_more")


def _pattern(page: _Page) -> str:
    """The letters of a page's name, which "et.json" and "et (2).json" have in common."""
    return re.sub(r"[\W\d_]+", "", page.label.lower())


def _numbers(page: _Page) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]{1,18}", page.label)]


def _concern(pages: Sequence[_Page]) -> tuple[str, Finding]:
    ordered = sorted(pages, key=lambda page: not (page.says("total") or page.says("has_more")))
    label, note = next((page.label, page.note) for page in ordered if page.note)
    found = {"records": sum(page.records for page in pages), "files": len(pages)}
    return label, replace(note, values={**note.values, **found})
