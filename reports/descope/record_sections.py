from .record_search import *  # noqa: F403  # FORWARD-MODULE reports/descope/record_search.py
