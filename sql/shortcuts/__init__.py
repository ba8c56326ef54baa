"""Speeds up the counting rules. Nothing here may change a count."""
