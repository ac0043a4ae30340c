"""The site's private certificate authority, and the certificates that it issues.

A TLS folder holds `ca.pem`, which clients trust, `ca.key`, and `server.pem`. The server's key and
certificate share that one file, so a server that reloads it can never see half of a renewal.
"""

import ipaddress
import re
import secrets
import ssl
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from vending.errors import Problem
from vending.keys.files import read_secret_text, write_private

__all__ = [
    "check_server_issuer",
    "check_server_key",
    "create_authority",
    "expires_at",
    "fingerprint",
    "issue_client_certificate",
    "issue_server_certificate",
    "server_names",
]

_AUTHORITY_LIFE = timedelta(days=20 * 365)
# Apple's systems refuse a server certificate that lasts over 825 days, even from a private CA.
_CERTIFICATE_LIFE = timedelta(days=2 * 365)
_CLOCK_SKEW = timedelta(days=1)
_LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
_MAX_NAMES = 100
_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"
_HOST_NAME = re.compile(rf"(\*\.{_LABEL}\.)?({_LABEL}\.)*(?!\d+$){_LABEL}")


def create_authority(tls_dir: Path, now: datetime | None = None) -> None:
    """Make the authority. An existing one is never replaced, since every client trusts it."""
    certificate_file = tls_dir / "ca.pem"
    if certificate_file.exists():
        raise Problem(f"{tls_dir} already has a certificate authority: use it, or move it away.")
    try:
        tls_dir.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Problem(
            f"Cannot make {tls_dir} ({error.strerror}): choose a folder that this user can write."
        ) from None
    now = now or datetime.now(UTC)
    key = ec.generate_private_key(ec.SECP256R1())
    # Trust stores look an issuer up by name, so two sites must not share one.
    name = _name(f"Vending site CA {secrets.token_hex(4)}")
    certificate = (
        _draft(name, key, now, now + _AUTHORITY_LIFE, is_authority=True)
        .issuer_name(name)
        .sign(key, hashes.SHA256())
    )
    write_private(tls_dir / "ca.key", _key_pem(key))
    write_private(certificate_file, certificate.public_bytes(serialization.Encoding.PEM))
    certificate_file.chmod(0o644)


def issue_server_certificate(
    tls_dir: Path, names: Sequence[str] = (), now: datetime | None = None
) -> None:
    """Write `server.pem` with a new key, for the loopback names and `names`."""
    hosts = list(dict.fromkeys(_host(name) for name in (*_LOOPBACK_NAMES, *names)))
    if len(hosts) > _MAX_NAMES:
        raise Problem(f"A certificate takes up to {_MAX_NAMES} names: use fewer, or a wildcard.")
    pem = _issue(tls_dir, "Vending service", ExtendedKeyUsageOID.SERVER_AUTH, hosts, now)
    write_private(tls_dir / "server.pem", pem)


def issue_client_certificate(tls_dir: Path, common_name: str, now: datetime | None = None) -> bytes:
    """Give a new key and its certificate as PEM. The site keeps no copy."""
    if not (common_name.strip() and common_name.isprintable() and len(common_name.encode()) <= 64):
        raise Problem("A certificate's name must be 1 to 64 bytes of plain text: choose another.")
    return _issue(tls_dir, common_name, ExtendedKeyUsageOID.CLIENT_AUTH, [], now)


def server_names(tls_dir: Path) -> list[str]:
    """The host names and addresses in the server's certificate, as a renewal needs them."""
    return [
        str(host.value)
        for extension in _read_certificate(tls_dir / "server.pem").extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for host in extension.value
    ]


def check_server_key(tls_dir: Path) -> None:
    """Refuse a `server.pem` that no server could use."""
    file = tls_dir / "server.pem"
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(file, password="")
    except OSError:
        raise Problem(
            f"{file} is not a certificate with its key: run `vending certificate renew`."
        ) from None


def check_server_issuer(tls_dir: Path) -> None:
    """Refuse a `server.pem` that the holders of `ca.pem` would not trust."""
    server, authority = (_read_certificate(tls_dir / name) for name in ("server.pem", "ca.pem"))
    try:
        server.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        raise Problem(
            f"The server.pem in {tls_dir} is not from the ca.pem beside it: "
            "run `vending certificate renew`."
        ) from None


def expires_at(path: Path) -> datetime:
    """When the first certificate in a PEM file expires, in UTC."""
    return _read_certificate(path).not_valid_after_utc


def fingerprint(pem: bytes) -> str:
    """SHA-256 of the first certificate in `pem`, as 64 lower-case hexadecimal digits."""
    return _parse_certificate(pem, "That").fingerprint(hashes.SHA256()).hex()


def _issue(
    tls_dir: Path,
    common_name: str,
    purpose: x509.ObjectIdentifier,
    hosts: Sequence[x509.GeneralName],
    now: datetime | None,
) -> bytes:
    now = now or datetime.now(UTC)
    authority, authority_key = _read_authority(tls_dir)
    if authority.not_valid_after_utc <= now:
        raise Problem(
            f"The certificate authority in {tls_dir} expired on "
            f"{authority.not_valid_after_utc:%Y-%m-%d}: check the clock, or make a new one."
        )
    key = ec.generate_private_key(ec.SECP256R1())
    until = min(now + _CERTIFICATE_LIFE, authority.not_valid_after_utc)
    issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key())
    draft = (
        _draft(_name(common_name), key, now, until, is_authority=False)
        .issuer_name(authority.subject)
        .add_extension(issuer_id, critical=False)
        .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
    )
    if hosts:
        draft = draft.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    certificate = draft.sign(authority_key, hashes.SHA256())
    return _key_pem(key) + certificate.public_bytes(serialization.Encoding.PEM)


def _draft(
    subject: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    now: datetime,
    until: datetime,
    *,
    is_authority: bool,
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    constraints = x509.BasicConstraints(ca=is_authority, path_length=0 if is_authority else None)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(until)
        .add_extension(constraints, critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _host(name: str) -> x509.GeneralName:
    text = name.strip()
    try:
        # Packed, so that an IPv6 zone, which a certificate cannot hold, is left out.
        return x509.IPAddress(ipaddress.ip_address(ipaddress.ip_address(text.strip("[]")).packed))
    except ValueError:
        host = text.lower().removesuffix(".")
    if not host.isascii():
        # The two IDNA standards spell some names differently, and a guess would name another host.
        raise Problem(f"The host name {name[:80]!r} is not ASCII: give its xn-- form.")
    if len(host) > 253 or not _HOST_NAME.fullmatch(host):
        raise Problem(
            f"{name[:80]!r} is not a host name or an IP address: "
            "give one such as vending.example.org or 192.0.2.10, with no scheme or port."
        )
    return x509.DNSName(host)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _read_authority(tls_dir: Path) -> tuple[x509.Certificate, ec.EllipticCurvePrivateKey]:
    certificate = _read_certificate(tls_dir / "ca.pem")
    key_file = tls_dir / "ca.key"
    pem = read_secret_text(key_file, "certificate authority's key").encode()
    try:
        key = serialization.load_pem_private_key(pem, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if isinstance(key, ec.EllipticCurvePrivateKey) and key.public_key() == certificate.public_key():
        return certificate, key
    raise Problem(f"{key_file} is not the key of ca.pem beside it: restore both from a backup.")


def _read_certificate(path: Path) -> x509.Certificate:
    return _parse_certificate(read_secret_text(path, "certificate").encode(), str(path))


def _parse_certificate(pem: bytes, source: str) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(pem)
    except ValueError:
        raise Problem(
            f"{source} is not a PEM certificate: supply one with a BEGIN CERTIFICATE line."
        ) from None
