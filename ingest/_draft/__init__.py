"""Looks at exports and drafts their study file, with every guess marked."""

from ndescope.ingest._draft._folder import survey_folder
from ndescope.ingest._draft._survey import SourceSeen, Survey, survey_table
from ndescope.ingest._draft._write import Draft, write_draft

__all__ = ["Draft", "SourceSeen", "Survey", "survey_folder", "survey_table", "write_draft"]
