"""Databases as sources: one read-only snapshot goes in, text and line numbers come out.

Each function raises `InputError` for a fault in the settings, and `ConnectionError` for one that
may pass. Each imports its work when called: a study of files has no use for SQLAlchemy.
"""

from collections.abc import Iterator, Sequence

from ...schemas.manifest import StoredInput
from ...schemas.study.sources import Source
from ...schemas.study.study_file import StudyFile
from ..files import TextTable
from ..store import Store
from .tables import tables_by_database

__all__ = ["check_database", "load_database", "load_tables", "read_database"]


def load_tables(
    study_file: StudyFile, index: int, store: Store, earlier: Sequence[StoredInput]
) -> dict[int | None, StoredInput]:
    """The raw text of all that a source has in databases: its own under None, and each lookup's
    under its place. Those in one database are read in one snapshot.

    Only the rows that may differ from those in `earlier` are read.
    """
    loaded: dict[int | None, StoredInput] = {}
    for tables in tables_by_database(study_file, index):
        from .load import load

        loaded |= load(tables, store, earlier)
    return loaded


def load_database(
    study_file: StudyFile, index: int, store: Store, earlier: Sequence[StoredInput]
) -> StoredInput:
    """`load_tables`, for a source that has no lookups."""
    return load_tables(study_file, index, store, earlier)[None]


def check_database(study_file: StudyFile, index: int) -> None:
    """Log in, and try each of a source's tables or queries and its cursor, fetching no row."""
    from .load import check

    for tables in tables_by_database(study_file, index):
        check(tables)


def read_database(source: Source) -> Iterator[TextTable]:
    """The source's one table, in the database's own order, with nothing kept."""
    from .load import read_whole

    return read_whole(source)
