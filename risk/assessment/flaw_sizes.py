from .context import *  # noqa: F403  # FORWARD-MODULE risk/assessment/context.py
