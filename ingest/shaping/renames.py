from .renamed_columns import *  # noqa: F403  # FORWARD-MODULE ingest/shaping/renamed_columns.py
