from .rulings.ticket_logs import *  # noqa: F403  # FORWARD-MODULE ingest/rulings/ticket_logs.py
