from .records.mapping import *  # noqa: F403  # FORWARD-MODULE ingest/records/mapping.py
