from .records.record_warnings import *  # noqa: F403  # FORWARD-MODULE ingest/records/record_warnings.py
