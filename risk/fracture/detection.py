from .inputs.flaws import *  # noqa: F403  # FORWARD-MODULE risk/fracture/inputs/flaws.py
