from .curve_study.false_calls import *  # noqa: F403  # FORWARD-MODULE risk/pod/curve_study/false_calls.py
