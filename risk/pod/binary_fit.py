from .curve_study.model import *  # noqa: F403  # FORWARD-MODULE risk/pod/curve_study/model.py
