import hashlib
import shutil
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.required import require
from vending.errors import Problem
from vending.keys.certificates import (
    create_authority,
    expires_at,
    fingerprint,
    issue_client_certificate,
    issue_server_certificate,
    server_names,
)

LOOPBACK = ["localhost", "127.0.0.1", "::1"]


@pytest.fixture
def tls(tmp_path):
    folder = tmp_path / "tls"
    create_authority(folder)
    issue_server_certificate(folder, ["vending.example.org"])
    return folder


@contextmanager
def serving_once(tls):
    """Answer one HTTPS request. Yields the port, and a future of the caller's certificate."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tls / "ca.pem")
    context.load_cert_chain(tls / "server.pem")
    context.verify_mode = ssl.CERT_OPTIONAL
    context.verify_flags |= ssl.VERIFY_X509_STRICT

    def answer():
        with context.wrap_socket(listener.accept()[0], server_side=True) as caller:
            caller.recv(4096)
            certificate = caller.getpeercert(binary_form=True)
            caller.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello")
            return certificate

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(30)
        yield listener.getsockname()[1], pool.submit(answer)


def call(tls, host, client_pem=None):
    context = ssl.create_default_context(cafile=tls / "ca.pem")
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    if client_pem:
        context.load_cert_chain(client_pem)
    with (
        serving_once(tls) as (port, caller_certificate),
        socket.create_connection(("127.0.0.1", port)) as plain,
        context.wrap_socket(plain, server_hostname=host) as server,
    ):
        server.sendall(b"GET / HTTP/1.1\r\n\r\n")
        return server.recv(4096)[-5:], caller_certificate.result()


@pytest.mark.parametrize("host", [*LOOPBACK, "vending.example.org"])
def test_the_server_passes_strict_verification_under_each_name(tls, host):
    assert call(tls, host) == (b"hello", None)


def test_the_server_is_not_trusted_under_another_name(tls):
    with pytest.raises(ssl.SSLCertVerificationError, match="mismatch"):
        call(tls, "other.example.org")


@pytest.mark.parametrize("program", ["curl", "node"])
def test_other_clients_trust_the_server(tls, program):
    path = require(shutil.which(program), program, package={"node": "nodejs"}.get(program, program))
    script = "https.get(process.argv[1], reply => reply.pipe(process.stdout))"
    options = {"curl": ["-q", "-sS", "--cacert", tls / "ca.pem"], "node": ["-e", script]}[program]
    with serving_once(tls) as (port, _):
        printed = subprocess.check_output(
            [path, *options, f"https://127.0.0.1:{port}/"],
            env={"NODE_EXTRA_CA_CERTS": tls / "ca.pem"},
        )
    assert printed == b"hello"


def test_a_client_certificate_is_accepted_and_known_by_its_fingerprint(tls, tmp_path):
    pem = issue_client_certificate(tls, "Café till 7")
    (tmp_path / "client.pem").write_bytes(pem)
    _, presented = call(tls, "localhost", tmp_path / "client.pem")
    assert fingerprint(pem) == hashlib.sha256(presented).hexdigest()


def test_a_client_certificate_cannot_stand_in_for_the_server(tls):
    (tls / "server.pem").write_bytes(issue_client_certificate(tls, "localhost"))
    with pytest.raises(ssl.SSLCertVerificationError, match="purpose"):
        call(tls, "localhost")


def test_only_the_authoritys_certificate_is_public(tls):
    modes = {path.name: path.stat().st_mode & 0o777 for path in tls.iterdir()}
    assert modes == {"ca.pem": 0o644, "ca.key": 0o600, "server.pem": 0o600}


def test_names_are_tidied_and_survive_a_renewal(tls):
    typed = [" Till.Example.ORG. ", "LOCALHOST", "[2001:DB8::1]", "*.example.org", "192.0.2.10"]
    issue_server_certificate(tls, typed)
    first = fingerprint((tls / "server.pem").read_bytes())
    issue_server_certificate(tls, server_names(tls))
    tidied = ["till.example.org", "2001:db8::1", "*.example.org", "192.0.2.10"]
    assert server_names(tls) == LOOPBACK + tidied
    assert fingerprint((tls / "server.pem").read_bytes()) != first


@pytest.mark.parametrize(
    "name", ["", "a b", "https://a.org", "a.org:443", "a..b", "*", "192.0.2.300", "é.org", "a" * 64]
)
def test_a_bad_name_is_refused_and_changes_nothing(tls, name):
    before = (tls / "server.pem").read_bytes()
    with pytest.raises(Problem, match="host name"):
        issue_server_certificate(tls, [name])
    assert (tls / "server.pem").read_bytes() == before


@pytest.mark.parametrize("name", [" ", "a\nb", "é" * 33, "\udcff"])
def test_a_bad_client_name_is_refused(tls, name):
    with pytest.raises(Problem, match="1 to 64 bytes"):
        issue_client_certificate(tls, name)


def test_a_client_whose_clock_is_hours_behind_still_connects(tls):
    issue_server_certificate(tls, now=datetime.now(UTC) + timedelta(hours=23))
    assert call(tls, "localhost") == (b"hello", None)


def test_a_certificate_lasts_two_years_but_never_outlives_its_authority(tmp_path):
    create_authority(tmp_path, now=datetime(2028, 2, 29, tzinfo=UTC))
    issue_server_certificate(tmp_path, now=datetime(2028, 2, 29, tzinfo=UTC))
    assert expires_at(tmp_path / "server.pem") == datetime(2030, 2, 28, tzinfo=UTC)

    end = expires_at(tmp_path / "ca.pem")
    issue_server_certificate(tmp_path, now=end - timedelta(days=1))
    assert expires_at(tmp_path / "server.pem") == end
    with pytest.raises(Problem, match="expired on 2048-02-24"):
        issue_server_certificate(tmp_path, now=end)


def test_an_authority_is_never_replaced(tls):
    before = (tls / "ca.key").read_bytes()
    with pytest.raises(Problem, match="already has"):
        create_authority(tls)
    assert (tls / "ca.key").read_bytes() == before


def test_another_sites_authority_key_is_refused(tls, tmp_path):
    create_authority(tmp_path / "other")
    shutil.copy(tmp_path / "other" / "ca.key", tls)
    with pytest.raises(Problem, match="is not the key of"):
        issue_server_certificate(tls)


def test_a_file_that_is_no_certificate_is_named(tls):
    with pytest.raises(Problem, match=r"ca\.key is not a PEM certificate"):
        expires_at(tls / "ca.key")
