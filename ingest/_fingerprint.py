"""Tells one build of the reading and counting code from another."""

from functools import cache
from importlib.metadata import version
from pathlib import Path

from ndescope.ingest._store import file_digest, settings_digest


@cache
def code_fingerprint() -> str:
    """Changes whenever work saved by an earlier run might come out differently today."""
    package = Path(__file__).parent.parent
    files = sorted(
        path
        for folder in ("schemas", "ingest", "sql")
        for path in (package / folder).rglob("*")
        if path.suffix in (".py", ".sql")
    )
    libraries = [version(name) for name in ("polars", "duckdb", "fastexcel", "tzdata")]
    return settings_digest([file_digest(path) for path in files], libraries)
