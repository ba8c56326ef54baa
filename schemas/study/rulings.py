from .study_file import *  # noqa: F403  # FORWARD-MODULE schemas/study/study_file.py
