"""Renders the HTML reports and terminal text of `ndescope pod` (probability of detection)."""

from .pages import report_files
from .text import AnyResult, summary

__all__ = ["AnyResult", "report_files", "summary"]
