"""The reports of `ndescope pod`."""

from ndescope.reports._pod._pages import AnyResult, report_files
from ndescope.reports._pod._summary import summary

__all__ = ["AnyResult", "report_files", "summary"]
