"""Tells one build of the code from another."""

from functools import cache
from importlib.metadata import version
from pathlib import Path

from .store import file_digest, settings_digest

_LIBRARIES = ("duckdb", "fastexcel", "numpy", "polars", "python-calamine", "tzdata")


@cache
def code_fingerprint(folders: tuple[str, ...] = ("schemas", "ingest", "sql")) -> str:
    """Changes whenever work saved from these folders' code might come out differently today."""
    package = Path(__file__).parent.parent
    files = sorted(
        path
        for folder in folders
        for path in (package / folder).rglob("*")
        if path.suffix in (".py", ".sql", ".toml")
    )
    libraries = [version(name) for name in _LIBRARIES]
    return settings_digest([file_digest(path) for path in files], libraries)
