"""The reports of `ndescope pod`: `pages`, their `charts` and `checklist`, and terminal `text`."""

from .pages import report_files
from .text import AnyResult, summary

__all__ = ["AnyResult", "report_files", "summary"]
