from .records.intake import *  # noqa: F403, I001  # FORWARD-MODULE ingest/records/intake.py
import sys

sys.modules[__name__] = sys.modules[f"{__package__}.records.intake"]
