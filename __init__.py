"""Prices the risk of descoping a nondestructive inspection. docs/python.md lists what is public."""

__version__ = "0.3.0"
