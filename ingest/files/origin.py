from . import *  # noqa: F403  # FORWARD-MODULE ingest/files/__init__.py
