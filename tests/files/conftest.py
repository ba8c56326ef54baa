import pytest

from ndescope.ingest.files import read_tables
from ndescope.schemas.study.read_options import ReadOptions

NAMES = ("Form", "Date", "Part", "Inspected", "Rejected")


@pytest.fixture
def read(tmp_path):
    """Reads bytes, text or a path; gives each table with its rows, line number first."""

    def run(content, *, expected=NAMES, **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "et.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        tables = read_tables(path, ReadOptions(**options), expected=expected, name=path.name)
        return [(t, [row for batch in t.batches for row in batch.rows()]) for t in tables]

    return run
