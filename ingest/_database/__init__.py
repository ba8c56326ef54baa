"""Databases as sources: one read-only snapshot goes in, text and line numbers come out."""

from collections.abc import Iterator, Sequence

from ndescope.ingest._database._faults import SourceError
from ndescope.ingest._store import Store
from ndescope.ingest._tables import TextTable
from ndescope.schemas import InputError
from ndescope.schemas._manifest import StoredInput
from ndescope.schemas._sources import Source, refuse_passwords
from ndescope.schemas._study import StudyFile

__all__ = ["load_database", "read_database"]


def load_database(
    study_file: StudyFile, index: int, store: Store, earlier: Sequence[StoredInput]
) -> StoredInput:
    """A database's raw text. Only the rows that may differ from those in `earlier` are read.

    Raises `InputError` for a fault in the settings, and `ConnectionError` for one that may pass.
    """
    # SQLAlchemy takes long to import, and a study of files has no use for it.
    from ndescope.ingest._database._load import load

    refuse_passwords(study_file.text, str(study_file.path))
    try:
        return load(study_file.study.sources[index], index, store, earlier)
    except SourceError as error:
        fault = error.problems[0]
        placed = study_file.problem(("sources", index, error.key), fault.what, fault.remedy)
    raise InputError(placed)


def read_database(source: Source) -> Iterator[TextTable]:
    """The source's one table, in the database's own order, with nothing kept."""
    from ndescope.ingest._database._load import read_whole

    return read_whole(source)
