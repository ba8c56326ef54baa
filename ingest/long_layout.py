from .records.long_layout import *  # noqa: F403  # FORWARD-MODULE ingest/records/long_layout.py
