from ..commands.check import *  # noqa: F403  # FORWARD-MODULE flows/commands/check.py
