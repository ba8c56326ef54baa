from .counting import *  # noqa: F403  # FORWARD-MODULE flows/steps/counting.py
