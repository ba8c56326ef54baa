from ..commands.init import *  # noqa: F403  # FORWARD-MODULE flows/commands/init.py
