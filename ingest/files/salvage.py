"""Recovers the readable rows of a file that failed to load, by blanking its faulty rows.

No result is ever counted from these rows. They only let a failed nightly run remember the
rejections in the rest of the file.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...schemas.findings import InputError
from ...schemas.manifest import StoredInput, StoredTable
from ...schemas.study.read_options import ReadOptions
from ...schemas.study.study_file import StudyFile
from ..shaping.source_names import SourceNames
from ..store import Store, file_digest
from .find import Origin, SkipList
from .formats.decoding import utf8_pieces
from .formats.delimited import read_delimited
from .input_file import InputFile
from .layouts.sheet import read_sheet
from .members import Unpacking, damage_as_input_error, members_of, read_text
from .read import FileAccount, read_tables
from .table import TextTable, name_keys

# A reader stops at the first fault, so each further fault costs another read of the file.
_MAX_ATTEMPTS, _MAX_BYTES_READ_AGAIN = 25, 200_000_000


class Salvager:
    """Recovers the readable rows from the files of one source."""

    def __init__(self, study_file: StudyFile, index: int, store: Store) -> None:
        self._index, self._store = index, store
        self._source, self._names = study_file.study.sources[index], SourceNames(study_file, index)
        given = self._source.model_dump(include=set(ReadOptions.model_fields))
        self._options, self._expected = ReadOptions(**given), sorted(self._names.in_files)

    def salvage(self, path: Path, origin: Origin, name: str) -> Iterator[StoredInput]:
        """The file's stored text, if any of it can be read."""
        hints, expected = self._names.hints, name_keys(self._expected)
        file = InputFile(name, lambda: path.open("rb"), self._options, expected, hints, path)
        with suppress(InputError, OSError):
            attempts = min(_MAX_ATTEMPTS, _MAX_BYTES_READ_AGAIN // (path.stat().st_size + 1) + 1)
            tables = []
            for table in self._tables(path, origin, name):
                with suppress(InputError):
                    tables.append(self._without_faulty_rows(table, file, attempts))
            yield StoredInput(
                source=self._index,
                name=name,
                sha256=file_digest(path),
                read_with="",
                tables=tuple(table for table in tables if table.rows),
                is_salvaged=True,
            )

    def _tables(self, path: Path, origin: Origin, name: str) -> list[TextTable]:
        """The tables that the study reads, skipping each sheet that has no valid header or form."""
        skipped = list(self._source.skip)
        read = partial(read_tables, expected=self._expected, name=name, hints=self._names.hints)
        for _ in range(_MAX_ATTEMPTS):
            try:
                account = FileAccount(origin, SkipList(skipped))
                return list(read(path, self._options, account=account))
            except InputError as error:
                if (sheet := error.findings[0].place.sheet) is None or sheet in skipped:
                    break
                skipped.append(sheet)
        return []

    def _without_faulty_rows(self, table: TextTable, file: InputFile, attempts: int) -> StoredTable:
        attempt, blanked = table, set[int]()
        while True:
            try:
                with damage_as_input_error(file):
                    return self._stored(attempt)
            except InputError as error:
                lines = {each.place.line for each in error.findings if each.place.line}
                if lines <= blanked or len(blanked) >= attempts:
                    raise
                blanked |= lines
            with damage_as_input_error(file):
                attempt = self._read_again(table, file, blanked)

    def _read_again(self, table: TextTable, file: InputFile, blanked: set[int]) -> TextTable:
        members = members_of(file.child(""), Unpacking(lambda _: False, self._expected))
        member = next((each for each in members if each.file.member == table.member), None)
        if member and member.read is read_text:
            lines = b"".join(utf8_pieces(member.file)).split(b"\n")
            kept = (b"" if n in blanked else line for n, line in enumerate(lines, start=1))
            return read_delimited(iter([b"\n".join(kept)]), member.file)
        all_rows = table.account.all_rows or tuple
        rows = {row.line: row.cells for row in all_rows() if row.line not in blanked}
        cells = (rows.get(line, []) for line in range(1, max(rows, default=0) + 1))
        return replace(read_sheet(cells, file.child(table.member)), decimal=table.decimal)

    def _stored(self, table: TextTable) -> StoredTable:
        batches = list(filter(len, table.batches))
        return StoredTable(
            member=table.member,
            columns=table.columns,
            parts=tuple(self._store.put("raw", batch) for batch in batches),
            rows=sum(map(len, batches)),
            decimal=table.decimal,
            notes=(),
            label_lines=table.label_lines,
            counts_days_from_1904=table.counts_days_from_1904,
        )
