"""A mail server on loopback, which delivers nothing."""

import email
import email.policy
from socketserver import StreamRequestHandler, ThreadingTCPServer

import pytest

from .proxy import serving

MAIL_PASSWORD = "m4il-passw0rd"


class MailServer(ThreadingTCPServer):
    """Keeps the `letters` that it has taken, and takes none while it `is_down`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Session)
        self.letters, self.is_down = [], False
        place = f"nde:{MAIL_PASSWORD}@127.0.0.1:{self.server_address[1]}"
        self.address = f"mailto://{place}?from=nde@plant.invalid&to=board@plant.invalid"


class _Session(StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"421 down\r\n" if self.server.is_down else b"220 ready\r\n")
        answers = {b"EHLO": b"250-hello\r\n250 AUTH PLAIN", b"AUTH": b"235 ok", b"QUIT": b"221 bye"}
        while not self.server.is_down and (command := self.rfile.readline()[:4].upper()):
            if command == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                letter = email.message_from_bytes(text, policy=email.policy.default)
                self.server.letters.append(letter)
            self.wfile.write(answers.get(command, b"250 ok") + b"\r\n")


@pytest.fixture
def mail(monkeypatch):
    """Its address is in NDE_MAIL."""
    with serving(MailServer()) as server:
        monkeypatch.setenv("NDE_MAIL", server.address)
        yield server
