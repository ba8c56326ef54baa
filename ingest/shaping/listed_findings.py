from .split_and_join import *  # noqa: F403  # FORWARD-MODULE ingest/shaping/split_and_join.py
