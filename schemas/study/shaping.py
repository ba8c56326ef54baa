from .sources import *  # noqa: F403  # FORWARD-MODULE schemas/study/sources.py
