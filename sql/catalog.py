from .warehouse import *  # noqa: F403  # FORWARD-MODULE sql/warehouse.py
