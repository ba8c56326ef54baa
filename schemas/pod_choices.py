from .pod.choices import *  # noqa: F403  # FORWARD-MODULE schemas/pod/choices.py
