from ..files.load import *  # noqa: F403  # FORWARD-MODULE ingest/files/load.py

__import__("sys").modules[__name__] = __import__("sys").modules["ndescope.ingest.files.load"]
