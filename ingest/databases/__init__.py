"""Databases as sources: one read-only snapshot goes in, text and line numbers come out.

Each function raises `InputError` for a fault in the settings, and `ConnectionError` for one that
may pass. Each imports its work when called: a study of files has no use for SQLAlchemy.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...schemas import InputError
from ...schemas.manifest import StoredInput
from ...schemas.sources import Source
from ...schemas.study import StudyFile
from ..files import TextTable
from ..store import Store
from .faults import SourceError

__all__ = ["check_database", "load_database", "read_database"]


def load_database(
    study_file: StudyFile, index: int, store: Store, earlier: Sequence[StoredInput]
) -> StoredInput:
    """A database's raw text. Only the rows that may differ from those in `earlier` are read."""
    from .load import load

    with _faults_placed_in(study_file, index):
        return load(study_file.study.sources[index], index, store, earlier)


def check_database(study_file: StudyFile, index: int) -> None:
    """Log in, and try the table or query and the cursor, without fetching a row."""
    from .load import check

    with _faults_placed_in(study_file, index):
        check(study_file.study.sources[index], index)


def read_database(source: Source) -> Iterator[TextTable]:
    """The source's one table, in the database's own order, with nothing kept."""
    from .load import read_whole

    return read_whole(source)


@contextmanager
def _faults_placed_in(study_file: StudyFile, index: int) -> Iterator[None]:
    try:
        yield
    except SourceError as error:
        key_path, fault = ("sources", index, error.key), error.problems[0]
        raise InputError(study_file.problem(key_path, fault.what, fault.remedy)) from None
