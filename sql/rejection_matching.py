from .compare_runs import *  # noqa: F403  # FORWARD-MODULE sql/compare_runs.py
