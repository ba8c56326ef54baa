"""Decides whether a command runs as a Prefect flow, avoiding Prefect's slow import if it can.

It also turns the errors of an unreachable Prefect server into one clear message.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..schemas.findings import Finding

SERVER_DOWN = Finding.error("nightly.server_down")


def wants_prefect(flag: bool | None) -> bool:
    """`--prefect` or `--no-prefect` if given; otherwise, whether a Prefect API is configured."""
    if flag is not None:
        return flag
    if not _api_may_be_configured():
        return False
    from prefect.settings import get_current_settings

    return bool(get_current_settings().api.url)


@contextmanager
def explaining_server_faults() -> Iterator[None]:
    """Turn the many errors of a Prefect server that is down into one `ConnectionError`."""
    try:
        yield
    except Exception as error:
        if not is_server_fault(error):
            raise
        finding = SERVER_DOWN
        if (response := getattr(error, "response", None)) is not None:
            asked = f"{response.request.method} {response.request.url.path}"
            finding = Finding.error("nightly.refused", request=asked, status=response.status_code)
        raise ConnectionError(str(finding)) from None


def is_server_fault(error: BaseException) -> bool:
    """Whether the error is a failed request to Prefect. Webhook errors are handled elsewhere."""
    httpx = sys.modules.get("httpx")
    if httpx is None:
        return False
    causes = [*getattr(error, "exceptions", ()), error.__cause__]
    return isinstance(error, httpx.HTTPError) or any(is_server_fault(c) for c in causes if c)


def _api_may_be_configured() -> bool:
    """A quick look wherever Prefect reads settings, since importing it takes seconds."""
    if os.environ.get("PREFECT_API_URL"):
        return True
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    signs = dict.fromkeys([str(profiles), ".env", "prefect.toml"], "url")
    for path, sign in {**signs, "pyproject.toml": r"tool\W+prefect"}.items():
        with suppress(OSError):
            if re.search(sign, Path(path).read_text("utf-8", errors="replace"), re.IGNORECASE):
                return True
    return False
