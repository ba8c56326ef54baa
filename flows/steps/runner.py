"""How a sequence of steps is run: by plain calls, or as Prefect tasks.

A sequence is written once, as a function that passes each step to a `RunStep`.
"""

import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class RunStep(Protocol):
    """Runs one step and returns its result."""

    def __call__(self, step: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R: ...


def directly(step: Callable[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
    """The `RunStep` without Prefect."""
    return step(*args, **kwargs)


def wants_prefect(flag: bool | None) -> bool:
    """`--prefect` or `--no-prefect` if given; otherwise, whether a Prefect API is configured."""
    if flag is not None:
        return flag
    if not _api_may_be_configured():
        return False
    from prefect.settings import get_current_settings

    return bool(get_current_settings().api.url)


def _api_may_be_configured() -> bool:
    """A quick look wherever Prefect reads settings, since importing it takes seconds."""
    if os.environ.get("PREFECT_API_URL"):
        return True
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    texts = [_text_of(path) for path in (profiles, Path(".env"), Path("prefect.toml"))]
    if any(re.search(r"url", text, re.IGNORECASE) for text in texts):
        return True
    try:
        project: dict[str, Any] = tomllib.loads(_text_of(Path("pyproject.toml")))
    except tomllib.TOMLDecodeError:
        return False
    return "prefect" in project.get("tool", {})


def _text_of(path: Path) -> str:
    try:
        return path.read_text("utf-8", errors="replace")
    except OSError:
        return ""
