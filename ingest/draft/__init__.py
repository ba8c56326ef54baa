"""Looks at exports and drafts their study file, with every guess marked."""

from .folder import survey_database, survey_folder
from .write import Draft, write_draft

__all__ = ["Draft", "survey_database", "survey_folder", "write_draft"]
