from .curve import *  # noqa: F403  # FORWARD-MODULE risk/pod/curve.py
