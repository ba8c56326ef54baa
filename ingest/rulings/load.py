"""Reads all of a study's rulings and tickets, and copies their files as evidence for the run."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path

import polars as pl
from pydantic import ValidationError

from ...schemas.findings import Finding, InputError, Key, within_table
from ...schemas.judged_tables import VOID
from ...schemas.study.sources import Lookup, Source
from ...schemas.study.study_file import StudyFile, TicketLog
from ...schemas.toml_file import wording_of
from ..files import LINE, read_small_table
from .rows import (
    ALL_COLUMNS,
    RULING_TYPES,
    each_once,
    parse_rulings,
    unread_parts,
    valid_rulings,
    without_edits,
)
from .ticket_logs import Ticket, read_log

_FROM_A_DATABASE = "table.parquet"
_ORIGIN = {"path", "url_env", "url_secret"}


@dataclass(frozen=True)
class Rulings:
    """A study's rulings (`own`) and tickets, a copy of each file, and findings on unread parts."""

    own: pl.DataFrame = field(default_factory=RULING_TYPES.to_frame)
    tickets: Sequence[Ticket] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)
    findings: Sequence[Finding] = ()

    @property
    def as_written(self) -> pl.DataFrame:
        """The rulings and the tickets in one table, before any is matched to a rejection."""
        tickets = pl.DataFrame([ticket.ruling for ticket in self.tickets], RULING_TYPES)
        return pl.concat([self.own, tickets])

    @property
    def voids(self) -> pl.DataFrame:
        """The rulings that void a record. All other rulings are about rejections."""
        return self.as_written.filter(decision=VOID)


def read_all_rulings(study_file: StudyFile, kept: Path | None = None) -> Rulings:
    """Read the study's rulings and tickets, from their sources or from a `kept` run's copies."""
    # A plant's clock may be a day ahead of this machine's.
    today = date.max if kept else date.today() + timedelta(days=1)
    timezone = study_file.study.settings.timezone
    own, findings, tickets = Rulings().own, list[Finding](), list[Ticket]()
    with tempfile.TemporaryDirectory(prefix="ndescope-") as scratch:
        copies = _Copies(study_file, kept, Path(scratch))
        if name := study_file.study.settings.adjudications:
            own, findings = read_rulings(copies.of_file("rulings", name), name, today, timezone)
        for index, log in enumerate(study_file.study.rulings):
            key, folder = ("rulings", index), f"tickets/{index + 1}"
            with within_table(key):
                path = copies.of_table(folder, log, log, key)
                lookups = [
                    copies.of_table(f"{folder}/lookup-{n + 1}", each, log, (*key, "lookups", n))
                    for n, each in enumerate(log.lookups)
                ]
                in_log, unread = read_log(path, lookups, log, key, today, timezone)
            tickets += in_log
            findings += unread
        return Rulings(own, tickets, copies.contents(), findings)


@without_edits()
def read_rulings(
    path: Path, name: str, today: date = date.max, timezone: str = "UTC"
) -> tuple[pl.DataFrame, list[Finding]]:
    """Read a rulings file. Return its distinct rulings, and findings on what was not read.

    `name` is the file's name in messages.
    """
    table = read_small_table(path, required=("decision", "reason"), optional=ALL_COLUMNS)
    table = replace(table, name=name)
    rows = parse_rulings(table, today, timezone=timezone)
    return each_once(valid_rulings(rows)), unread_parts(table)


class _Copies:
    """Gives a file path for each table, fetching any from a database, and names the run's copy."""

    def __init__(self, study_file: StudyFile, kept: Path | None, scratch: Path) -> None:
        self._study_file, self._kept, self._scratch = study_file, kept, scratch
        self._paths: dict[str, Path] = {}

    def contents(self) -> dict[str, bytes]:
        return {copy: path.read_bytes() for copy, path in self._paths.items()}

    def of_file(self, folder: str, name: str) -> Path:
        path = self._study_file.locate(name)
        copy = f"{folder}/{path.name}"
        return self._paths.setdefault(copy, self._kept / copy if self._kept else path)

    def of_table(self, folder: str, table: TicketLog | Lookup, log: TicketLog, key: Key) -> Path:
        if not table.is_database:
            return self.of_file(folder, str(table.path))
        copy = f"{folder}/{_FROM_A_DATABASE}"
        path = self._paths[copy] = (self._kept or self._scratch) / copy
        if not self._kept:
            origin = table if table.path or table.url_env else log
            keys = origin.model_dump(include=_ORIGIN) | table.model_dump(include={"table", "query"})
            path.parent.mkdir(parents=True, exist_ok=True)
            self._fetch(keys, key).write_parquet(path)
        return path

    def _fetch(self, keys: Mapping[str, str | None], key: Key) -> pl.DataFrame:
        from ..databases import read_database  # SQLAlchemy is slow to import.

        study_file = self._study_file
        try:
            found = read_database(Source.model_validate(keys), study_file.path.parent)
            (table,) = (each.collect().drop(LINE) for each in found)
        except ValidationError as error:
            # Only the message: the input may be a URL with its password.
            reason, place = wording_of(error.errors()[0]), study_file.place(*key)
            raise InputError.of("rulings.invalid_database", place, reason=reason) from None
        except InputError as error:
            first = error.findings[0]
            raise InputError(first.at(study_file.place(*key, *first.place.key))) from None
        return table.sort(table.columns)
