from .calculators import *  # noqa: F403  # FORWARD-MODULE cli/calculators.py
