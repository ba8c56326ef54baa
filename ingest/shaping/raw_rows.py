from .raw_text import *  # noqa: F403  # FORWARD-MODULE ingest/shaping/raw_text.py
