from .text_batch import *  # noqa: F403  # FORWARD-MODULE ingest/text_batch.py
