"""Study files, case files, records and errors. Only the error types are public."""

from .findings import InputError, Problem

__all__ = ["InputError", "Problem"]
