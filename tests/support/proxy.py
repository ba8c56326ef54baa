"""A proxy on loopback that forwards nothing: it answers for every host itself, Slack's included."""

import json
import ssl
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest

TEAMS_HOST = "nde.logic.azure.com"
_HOSTS = ("hooks.slack.com", "hooks.slack-gov.com", TEAMS_HOST, "chat.invalid")


class Proxy(ThreadingHTTPServer):
    """Gives the `answers` (status, headers) in turn, and then 200. `taken` has (address, JSON)."""

    def __init__(self, certificate):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.taken, self.answers = [], []
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(certificate)
        through = dict.fromkeys(
            ("http_proxy", "https_proxy"), f"http://127.0.0.1:{self.server_port}"
        )
        through["no_proxy"] = "127.0.0.1,localhost"
        self.environment = through | {name.upper(): value for name, value in through.items()}
        self.environment |= dict.fromkeys(("REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"), str(certificate))


class _Handler(BaseHTTPRequestHandler):
    origin = ""

    def do_CONNECT(self):
        self.send_response(200)
        self.end_headers()
        with self.server.tls.wrap_socket(self.connection, server_side=True) as inside:
            origin = f"https://{urlsplit(f'//{self.path}').hostname}"
            type("Inside", (_Handler,), {"origin": origin})(
                inside, self.client_address, self.server
            )

    def do_POST(self):
        sent = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, headers = self.server.answers.pop(0) if self.server.answers else (200, {})
        if status == 200:
            self.server.taken.append((self.origin + self.path, sent))
        self.send_response(status)
        for name, value in {**headers, "Content-Length": "2"}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"ok")

    def log_message(self, *_):
        pass


@contextmanager
def serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """A file with a key, and a certificate for the hosts that is its own authority."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=Test proxy"), timedelta(1)
    built = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    built = built.add_extension(x509.SubjectAlternativeName(map(x509.DNSName, _HOSTS)), False)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path = tmp_path_factory.mktemp("proxy") / "proxy.pem"
    path.write_bytes(private + built.sign(key, hashes.SHA256()).public_bytes(pem))
    return path


@pytest.fixture(scope="session")
def proxy_of_prefect(certificate):
    """The one that the Prefect server is behind."""
    with serving(Proxy(certificate)) as server:
        yield server


@pytest.fixture
def proxy(certificate, monkeypatch):
    """The one that this process is behind."""
    with serving(Proxy(certificate)) as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        yield server
