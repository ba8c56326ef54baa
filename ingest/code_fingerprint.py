from .store import *  # noqa: F403  # FORWARD-MODULE ingest/store.py
