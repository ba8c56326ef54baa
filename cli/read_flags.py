from .options import *  # noqa: F403  # FORWARD-MODULE cli/options.py
