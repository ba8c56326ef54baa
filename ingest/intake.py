from .records.intake import *  # noqa: F403  # FORWARD-MODULE ingest/records/intake.py
