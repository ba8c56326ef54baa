"""The reports of `ndescope pod`: `pages` and their `charts`, and `text` for the terminal."""

from .pages import report_files
from .text import AnyResult, summary

__all__ = ["AnyResult", "report_files", "summary"]
