from .rulings.rulings_file import *  # noqa: F403  # FORWARD-MODULE ingest/rulings/rulings_file.py
