import json
import os

import polars as pl
import pytest

from ndescope.ingest.databases import errors, load_tables
from ndescope.ingest.store import Store
from ndescope.schemas.manifest import StoredInput
from ndescope.schemas.study.study_file import load_study
from support.mail import mail  # noqa: F401
from support.nightly import operator  # noqa: F401
from support.postgres import Database, postgres, postgres_server  # noqa: F401
from support.webhook import webhook  # noqa: F401

STUDY = """\
[study]
title = "Nightly"

[[sources]]
{source}

[fields]
form_id = "form"
inspected_at = "changed"
result = "result"
"""


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(errors, "RETRY_WAITS_SECONDS", (0, 0, 0))


@pytest.fixture
def sqlite(tmp_path):
    """An empty SQLite database, in a file whose name needs care in a URI."""
    url = f"sqlite:///{tmp_path / 'plant #1.db'}"
    database = Database(url, url)
    database.run("pragma journal_mode = wal")
    yield database
    database.engine.dispose()


@pytest.fixture
def mysql():
    """The scratch database at NDESCOPE_TEST_MYSQL_URL, less the tables of the last test."""
    url = os.environ["NDESCOPE_TEST_MYSQL_URL"]
    database = Database(url, url)
    database.run("drop table if exists holes")
    yield database
    database.engine.dispose()


@pytest.fixture(
    params=["postgres", "sqlite", *["mysql"] * ("NDESCOPE_TEST_MYSQL_URL" in os.environ)]
)
def database(request, monkeypatch):
    """Each real database in turn, with its URL in NDE_DB_URL."""
    found = request.getfixturevalue(request.param)
    monkeypatch.setenv("NDE_DB_URL", found.url)
    return found


class Nights:
    """Loads a source again and again, each time carrying on from the last, as runs do."""

    def __init__(self, folder):
        self.folder = folder
        self.store = Store(folder / "store", folder / "staging")
        self.earlier = []

    def load(self, *, full=False, **keys):
        defaults = {"url_env": "NDE_DB_URL", "table": None if "query" in keys else "holes"}
        given = {key: value for key, value in {**defaults, **keys}.items() if value is not None}
        source = "\n".join(f"{key} = {json.dumps(value)}" for key, value in given.items())
        path = self.folder / "study.toml"
        path.write_text(STUDY.format(source=source), "utf-8")
        stored = load_tables(load_study(path), 0, self.store, [] if full else self.earlier)[None]
        self.store.commit()
        if not full:
            self.earlier = [StoredInput.model_validate_json(stored.model_dump_json())]
        return stored

    def frame(self, stored):
        return pl.concat(self.store.get("raw", part) for part in stored.tables[0].parts)

    def rows(self, stored):
        return self.frame(stored).drop("__line__").rows() if stored.rows else []


@pytest.fixture
def nights(tmp_path):
    return Nights(tmp_path)


@pytest.fixture
def fetched(monkeypatch):
    """The sizes of the batches that have come from a database."""
    from ndescope.ingest.databases.snapshot import Snapshot

    sizes, stream = [], Snapshot.stream

    def counting(self, sql, types, mark, take):
        stream(self, sql, types, mark, lambda rows: (sizes.append(rows.height), take(rows)))

    monkeypatch.setattr(Snapshot, "stream", counting)
    return sizes
