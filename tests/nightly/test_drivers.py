"""Oracle's and Microsoft's real drivers, against stand-ins for their servers on loopback.

Oracle: each driver's own errors and type objects, and its documentation.
"""

import importlib
import os
import socketserver
import ssl
import struct
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from sqlalchemy import create_engine, make_url
from sqlalchemy.exc import DBAPIError

from ndescope.ingest.databases.connection import Database
from ndescope.ingest.databases.dialects import DIALECTS, ORACLE, SQL_SERVER
from ndescope.ingest.databases.errors import advice_on
from ndescope.ingest.databases.queries import FromClause, Queries, table_named
from ndescope.ingest.databases.ranges import Binning
from ndescope.ingest.databases.snapshot import Snapshot
from ndescope.schemas import InputError


@pytest.fixture
def oracledb():
    return pytest.importorskip("oracledb")


@pytest.fixture
def pyodbc():
    try:
        import pyodbc
    except ImportError:
        assert not os.environ.get("CI"), "CI must install unixODBC"
        pytest.skip("needs pyodbc and unixODBC")
    return pyodbc


@contextmanager
def serving(answer):
    """A server that gives each connection to `answer`. Yields its port and its connections."""
    calls = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            calls.append(self.client_address)
            with suppress(OSError):
                answer(self.request)

    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.server_address[1], calls
        server.shutdown()


def listener_refusing(code):
    """Answers as Oracle's listener does, with a TNS packet of type 4."""

    def answer(connection):
        connection.recv(9999)
        text = f"(DESCRIPTION=(TMP=)(VSNNUM=0)(ERR={code})(ERROR_STACK=(ERROR=(CODE={code}))))"
        header = struct.pack(">HHBBHBBH", 12 + len(text), 0, 4, 0, 0, 34, 0, len(text))
        connection.sendall(header + text.encode())
        while connection.recv(9999):
            pass

    return answer


@pytest.mark.parametrize(
    ("code", "error", "said", "tries"),
    [
        (12514, ConnectionError, r'Service "plnat" is not registered.*\n.*lsnrctl services', 4),
        (12505, ConnectionError, "DPY-6003", 4),
        (12660, InputError, "native network encryption.*thick_mode=true", 1),
        (12516, ConnectionError, "Similar to ORA-12516", 4),  # All handlers are busy.
    ],
)
def test_oracle_listener_refusals(oracledb, nights, monkeypatch, code, error, said, tries):
    with serving(listener_refusing(code)) as (port, calls):
        monkeypatch.setenv(
            "NDE_DB_URL", f"oracle://me:hunter2@127.0.0.1:{port}/?service_name=plnat"
        )
        with pytest.raises(error, match=said) as caught:
            nights.load()
    assert len(calls) == tries
    assert "hunter2" not in str(caught.value)


def test_what_oracles_thin_mode_cannot_do_is_explained(oracledb):
    errors = importlib.import_module("oracledb.errors")
    database = Database("url_env", "", ORACLE, make_url("oracle://"))
    feature = {"feature": "Native Network Encryption and Data Integrity", "driver_type": "thick"}
    encrypted = errors._create_exception(errors.ERR_FEATURE_NOT_SUPPORTED, **feature)
    failed = errors._create_exception(
        errors.ERR_CONNECTION_FAILED, cause=encrypted, connection_id=1
    )
    zone = errors._create_exception(errors.ERR_NAMED_TIMEZONE_NOT_SUPPORTED)
    assert "Native Network Encryption" in database.reason_of(DBAPIError(None, None, failed))
    assert "thick_mode=true" in str(advice_on(DBAPIError(None, None, failed), ORACLE, "url_env"))
    assert "SYS_EXTRACT_UTC" in str(advice_on(DBAPIError(None, None, zone), ORACLE, "query"))


def test_thick_mode_loads_oracles_client(oracledb, nights, monkeypatch):
    with serving(listener_refusing(12514)) as (port, _):
        url = f"oracle://me:x@127.0.0.1:{port}/?service_name=plant&thick_mode=true"
        monkeypatch.setenv("NDE_DB_URL", url)
        # A machine that has the client reaches the listener.
        with pytest.raises((InputError, ConnectionError), match=r"cannot be loaded|ORA-12514"):
            nights.load()


@pytest.mark.parametrize("kind", ["DB_TYPE_TIMESTAMP_TZ", "DB_TYPE_TIMESTAMP_LTZ"])
def test_oracle_converts_zoned_times_before_the_driver_sees_them(oracledb, kind):
    types = {"AT": str(getattr(oracledb, kind)), "LOCAL": str(oracledb.DB_TYPE_TIMESTAMP)}
    queries = Queries(ORACLE, FromClause(table_named("holes", str.upper)), types)
    in_utc = 'SYS_EXTRACT_UTC(CAST(ndescope_rows."AT" AS TIMESTAMP WITH TIME ZONE))'
    for sql in (queries.fetch(Binning("AT")), queries.checksums(Binning("AT"))):
        assert sql.count('"AT"') == sql.count(in_utc) == 2
        assert sql.count("SYS_EXTRACT_UTC") == 2


def self_signed(folder):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name, day = x509.Name.from_rfc4514_string("CN=SSL_Self_Signed_Fallback"), timedelta(1)
    built = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    (folder / "key.pem").write_bytes(private + built.sign(key, hashes.SHA256()).public_bytes(pem))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "key.pem")
    return context


def test_odbc_18_distrusts_a_certificate_and_is_not_tried_again(pyodbc, nights, monkeypatch):
    installed = [name for name in pyodbc.drivers() if name == "ODBC Driver 18 for SQL Server"]
    driver = os.environ.get("NDESCOPE_TEST_ODBC_DRIVER", *installed)
    if not driver:
        pytest.skip("needs Microsoft's ODBC Driver 18, or its path in NDESCOPE_TEST_ODBC_DRIVER")
    context = self_signed(nights.folder)

    def answer(connection):
        """With Encrypt=strict, the driver starts with the TLS handshake."""
        context.wrap_socket(connection, server_side=True).close()

    with serving(answer) as (port, calls):
        url = f"mssql://me:hunter2@127.0.0.1:{port}/plant?driver={driver}&Encrypt=strict"
        monkeypatch.setenv("NDE_DB_URL", url)
        with pytest.raises(InputError, match=r"(?s)08001.*certificate.*TrustServerCertificate"):
            nights.load()
    assert len(calls) == 1


def test_a_missing_odbc_driver_is_explained(pyodbc, nights, monkeypatch):
    with serving(lambda _: None) as (port, _):
        monkeypatch.setenv("NDE_DB_URL", f"mssql://me:x@127.0.0.1:{port}/plant?driver=No+Such")
        with pytest.raises(InputError, match="Install Microsoft's ODBC driver"):
            nights.load()


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("SSL Provider: [error:0A000086:SSL routines::certificate verify failed]", "Trust"),
        (
            "SSL Provider: The certificate chain was issued by an authority that is not trusted.",
            "Trust",
        ),
        ("SSL Provider: The target principal name is incorrect.", "Trust"),
        ("TCP Provider: Error code 0x2749", None),
    ],
)
def test_08001_may_pass_only_if_it_is_the_network(pyodbc, words, remedy):
    cause = pyodbc.OperationalError("08001", f"[08001] [Microsoft][ODBC Driver 18]{words}")
    error = DBAPIError(None, None, cause, connection_invalidated=True)
    found = advice_on(error, SQL_SERVER, "url_env")
    assert remedy in str(found) if remedy else found is None


def odbc(state, words, number):
    return state, f"[{state}] [Microsoft][ODBC Driver 18][SQL Server]{words} ({number}) (SQLFetch)"


@pytest.mark.parametrize(
    ("backend", "arguments", "remedy"),
    [
        ("mssql", odbc("42S02", "Invalid object name 'InspectionCertificates'.", 208), "schema"),
        ("mssql", odbc("42S02", "Invalid object name 'Holes (3961); [42000] '.", 208), "schema"),
        ("mssql", odbc("42S22", "Invalid column name 'SSL Provider certificate'.", 207), "schema"),
        ("mssql", odbc("42000", "Fehler bei der Momentaufnahme.", 3952), "SNAPSHOT_ISOLATION ON"),
        ("mssql", odbc("42000", "The object was modified by a DDL statement.", 3961), None),
        ("mssql", odbc("42000", "Database 'Certificates' is being recovered.", 922), None),
        ("mssql", odbc("08001", "TCP Provider: no host certificates.example", 11001), None),
        ("oracle", ['ORA-00942: table or view "CERTIFICATE_VERIFY_FAILED" not found'], "schema"),
        ("oracle", ['ORA-00904: "ORA-12514: DPY-3022": invalid identifier'], "schema"),
        ("oracle", ["ORA-12514: TNS:listener does not currently know of service"], None),
        ("oracle", ["ORA-01034: ORACLE not available\nORA-27101: no shared memory"], None),
        ("oracle", ["DPY-6005: cannot connect.\nORA-01017: invalid credential"], "password"),
        ("mysql", [1146, "Table 'plant.CERTIFICATE_VERIFY_FAILED' doesn't exist"], "schema"),
        ("mysql", [1054, "Unknown column 'a\n2006\n' in 'field list'"], "schema"),
        ("mysql", [2003, "Can't connect ([SSL: CERTIFICATE_VERIFY_FAILED])"], "ssl_ca"),
        ("mysql", [2003, "Can't connect to MySQL server on 'CERTIFICATE_VERIFY_FAILED'"], None),
    ],
)
def test_an_error_is_sorted_by_its_code_whatever_names_it_quotes(backend, arguments, remedy):
    found = advice_on(DBAPIError(None, None, Exception(*arguments)), DIALECTS[backend], "table")
    assert remedy in str(found) if remedy else found is None


def unconnected(dialect, url, driver):
    snapshot = Snapshot(Database("url_env", "", dialect, make_url(url)), query_minutes=2)
    snapshot._engine, snapshot._driver = create_engine(url), driver
    return snapshot


def test_queries_have_a_time_limit_of_their_own_in_both_drivers(oracledb, pyodbc, monkeypatch):
    monkeypatch.setattr(Snapshot, "_execute", lambda *_: None)
    of_oracle, of_odbc = SimpleNamespace(), SimpleNamespace()
    unconnected(ORACLE, "oracle+oracledb://", of_oracle)._begin()
    unconnected(SQL_SERVER, "mssql+pyodbc://dsn", of_odbc)._begin()
    assert (vars(of_oracle), vars(of_odbc)) == ({"call_timeout": 120_000}, {"timeout": 120})
    assert hasattr(oracledb.Connection, "call_timeout") and hasattr(pyodbc.Connection, "timeout")


def test_clr_columns_reach_neither_for_json_nor_pyodbc(pyodbc, monkeypatch):
    asked = []

    class Result(list):
        cursor = SimpleNamespace(description=[("id", int), ("place", bytearray)])

        def close(self):
            pass

    monkeypatch.setattr(
        Snapshot, "_execute", lambda _, sql: asked.append(sql) or Result([["place"]])
    )
    types = dict(unconnected(SQL_SERVER, "mssql+pyodbc://dsn", None).columns("select 'a' as id"))
    assert "sys.dm_exec_describe_first_result_set(N'select ''a'' as id', NULL, 0)" in asked[1]
    queries = Queries(SQL_SERVER, FromClause(table_named("holes", str)), types)
    for sql in (queries.fetch(), queries.checksums(None)):
        assert sql.count("[place]") == sql.count("[place].ToString()") == sql.count("ToString") == 1
