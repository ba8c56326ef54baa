from ..toml_file import *  # noqa: F403  # FORWARD-MODULE schemas/toml_file.py
