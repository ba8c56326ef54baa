from .shaping_steps import *  # noqa: F403  # FORWARD-MODULE schemas/study/shaping_steps.py
