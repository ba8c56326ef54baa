from .bounds import *  # noqa: F403  # FORWARD-MODULE risk/bounds.py
