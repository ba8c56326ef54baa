from .pod.study import *  # noqa: F403  # FORWARD-MODULE schemas/pod/study.py
