"""The server's certificate, which a running node takes up again whenever its file changes."""

import logging
from contextlib import suppress
from typing import Any

import grpc

from vending.errors import Problem
from vending.keys.certificates import check_server_key
from vending.keys.files import read_secret_text
from vending.site import SiteFolder

log = logging.getLogger(__name__)


def server_credentials(folder: SiteFolder, *, mutual: bool) -> grpc.ServerCredentials:
    current = read_server_pem(folder)
    authority = read_secret_text(folder.ca_file, "CA certificate").encode() if mutual else None

    def configuration(pem: bytes) -> grpc.ServerCertificateConfiguration:
        return grpc.ssl_server_certificate_configuration([(pem, pem)], authority)

    def renewed() -> grpc.ServerCertificateConfiguration | None:
        """gRPC asks before each handshake. Open connections are left alone."""
        nonlocal current
        with suppress(OSError):
            if (found := folder.server_file.read_bytes()) == current:
                return None
            current = found
            try:
                pem = read_server_pem(folder)
            except Problem as problem:
                log.warning("The last good certificate stays in use. %s", problem)
                return None
            log.info("The renewed certificate is in use.")
            return configuration(pem)
        return None

    fetcher: Any = renewed  # gRPC documents None as no change, but its stubs leave that out.
    return grpc.dynamic_ssl_server_credentials(configuration(current), fetcher, mutual)


def read_server_pem(folder: SiteFolder) -> bytes:
    pem = read_secret_text(folder.server_file, "server certificate").encode()
    check_server_key(folder.tls)
    return pem
