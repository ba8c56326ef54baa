"""Reads files and databases as text, and maps that text to ndescope's fields. Private."""
