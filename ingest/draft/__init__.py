"""Looks at exports and drafts their study file, with every guess marked."""

from .folder import survey_folder
from .survey import SourceSeen, Survey, survey_table
from .write import Draft, write_draft

__all__ = ["Draft", "SourceSeen", "Survey", "survey_folder", "survey_table", "write_draft"]
