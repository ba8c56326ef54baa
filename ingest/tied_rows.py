from ..sql.tied_rows import *  # noqa: F403  # FORWARD-MODULE sql/tied_rows.py
