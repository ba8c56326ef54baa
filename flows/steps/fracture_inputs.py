from .fracture.fitting import *  # noqa: F403  # FORWARD-MODULE flows/steps/fracture/fitting.py
