from .formats.delimited import *  # noqa: F403  # FORWARD-MODULE ingest/files/formats/delimited.py

__import__("sys").modules[__name__] = __import__("sys").modules[
    "ndescope.ingest.files.formats.delimited"
]
