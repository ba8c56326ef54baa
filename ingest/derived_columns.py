from .records.derived_columns import *  # noqa: F403  # FORWARD-MODULE ingest/records/derived_columns.py
