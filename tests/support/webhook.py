"""A webhook on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from .nightly import eventually

TOKEN = "T0KEN-of-the-hook"


class Webhook(ThreadingHTTPServer):
    """Answers with `status`, and keeps the texts that it has taken. A GET is a heartbeat."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Receiver)
        self.address = f"http://127.0.0.1:{self.server_port}/hooks/{TOKEN}"
        self.status, self.texts, self.refused, self.beats = 204, [], [], 0

    def news(self, count, explain=lambda: ""):
        """The texts since the last call, once there are at least so many."""
        eventually(lambda: len(self.texts) >= count, explain=explain)
        texts, self.texts = self.texts, []
        return texts


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        assert (self.path, self.headers["Content-Type"]) == (f"/hooks/{TOKEN}", "application/json")
        text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"]
        (self.server.texts if self.server.status < 300 else self.server.refused).append(text)
        self.send_response(self.server.status)
        self.end_headers()

    def do_GET(self):
        self.server.beats += self.path == f"/hooks/{TOKEN}"
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def webhook(monkeypatch):
    """Its address is in NDE_WEBHOOK."""
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("NDE_WEBHOOK", server.address)
        yield server
        server.shutdown()
