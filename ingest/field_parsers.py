from .records.field_parsers import *  # noqa: F403  # FORWARD-MODULE ingest/records/field_parsers.py
