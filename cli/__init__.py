"""The `ndescope` command. Its commands and flags are public; its Python names are not."""

from .app import main

__all__ = ["main"]
