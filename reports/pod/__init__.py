"""The reports of `ndescope pod`."""

from .pages import AnyResult, report_files
from .summary import summary

__all__ = ["AnyResult", "report_files", "summary"]
