"""The tables and queries that one source of a study reads from databases."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...schemas import InputError
from ...schemas.study.sources import Source
from ...schemas.study.study_file import StudyFile
from .faults import SourceError


@dataclass(frozen=True)
class DatabaseTable:
    """The study's source at `index`, or else that source's `lookup`. `keys` say how to read it."""

    study_file: StudyFile
    index: int
    lookup: int | None
    keys: Source

    @property
    def name(self) -> str:
        """What messages and the ledger call it."""
        query = f"query {self.index + 1}"
        if self.lookup is not None:
            query = f"lookup {query}.{self.lookup + 1}"
        return name_of(self.keys, query)

    @contextmanager
    def placing_faults(self) -> Iterator[None]:
        """Give a fault in the settings its line in the study file."""
        try:
            yield
        except SourceError as error:
            within: list[str | int] = [] if self.lookup is None else ["lookups", self.lookup]
            key_path: list[str | int] = ["sources", self.index, *within, error.key]
            fault = error.problems[0]
            raise InputError(self.study_file.problem(key_path, fault.what, fault.remedy)) from None


def name_of(source: Source, query: str) -> str:
    """A table and its database. A source with no table is called `query`."""
    return f"{source.table or query} in {source.url_env or source.url_secret}"


def tables_by_database(study_file: StudyFile, index: int) -> list[list[DatabaseTable]]:
    """A source and its lookups, less those that are files."""
    source = study_file.study.sources[index]
    readings: dict[int | None, Source] = {None: source} if source.is_database else {}
    for place, lookup in enumerate(source.lookups):
        if lookup.path is None:
            readings[place] = source.database_of(lookup)
    databases: dict[tuple[str | None, ...], list[DatabaseTable]] = {}
    for which, keys in readings.items():
        table = DatabaseTable(study_file, index, which, keys)
        databases.setdefault((keys.url_env, keys.url_secret), []).append(table)
    return list(databases.values())
