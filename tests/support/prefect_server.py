"""A real Prefect server on loopback, started once for all the tests of one process."""

import os
import socket
import subprocess
import sys
import time

import httpx
import pytest


@pytest.fixture(scope="session")
def prefect_log(tmp_path_factory):
    """The file that holds what the server has printed."""
    return tmp_path_factory.mktemp("prefect-server") / "server.log"


@pytest.fixture(scope="session")
def prefect_api(prefect_log, proxy_of_prefect):
    """The server's API URL. Pass it to a subprocess as PREFECT_API_URL."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    home = prefect_log.parent
    url = f"http://127.0.0.1:{port}/api"
    command = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui"]
    settings = {"PREFECT_HOME": str(home), "PREFECT_API_URL": url}
    settings["PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL"] = "0.5"
    with prefect_log.open("w") as log:
        server = subprocess.Popen(
            [sys.executable, "-m", *command],
            env={**os.environ, **proxy_of_prefect.environment, **settings},
            stdout=log,
            stderr=log,
        )
    try:
        deadline = time.monotonic() + 240
        with httpx.Client(base_url=url, trust_env=False) as client:
            while not _answers(client):
                alive = server.poll() is None and time.monotonic() < deadline
                assert alive, prefect_log.read_text()
                time.sleep(0.25)
        yield url
    finally:
        server.terminate()
        server.wait(60)


@pytest.fixture
def on_prefect(prefect_api):
    """Flows called in this process report to the server. Gives an HTTP client for its API."""
    from prefect.client.base import PrefectHttpxSyncClient
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with (
        temporary_settings({PREFECT_API_URL: prefect_api}),
        # It tries again when the server says that its own database is busy.
        PrefectHttpxSyncClient(base_url=prefect_api, trust_env=False, timeout=60) as client,
    ):
        yield client


def _answers(client):
    try:
        return client.get("/health").is_success
    except httpx.TransportError:
        return False
