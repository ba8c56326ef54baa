from .table_checks import *  # noqa: F403  # FORWARD-MODULE ingest/shaping/table_checks.py
