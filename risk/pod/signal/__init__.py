"""Estimates POD from signal strength. `analysis` is the entry point, and calls `regression`."""
