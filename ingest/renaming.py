from .safe_writes import *  # noqa: F403  # FORWARD-MODULE ingest/safe_writes.py

__import__("sys").modules[__name__] = __import__("sys").modules["ndescope.ingest.safe_writes"]
