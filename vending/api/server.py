"""A node: the service behind TLS, with health and reflection."""

import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from vending.api.calls import Endpoint
from vending.api.methods import operation_for, services
from vending.errors import Problem
from vending.keys.files import read_secret_text
from vending.operations.service import Service, open_service, system_clock
from vending.site import SiteFolder, host_and_port
from vending.store.database import Clock

GRACE_SECONDS = 10


class Node(NamedTuple):
    service: Service
    port: int
    client_certificate_port: int | None

    @property
    def address(self) -> str:
        return self.service.folder.address(self.port)


@asynccontextmanager
async def serving(
    folder: SiteFolder, port: int | None = None, clock: Clock = system_clock
) -> AsyncIterator[Node]:
    """Serve a site until the block ends, then finish the calls in hand. Port 0 is any free one."""
    settings = folder.settings
    async with open_service(folder, clock) as service:
        # By default two servers can share a port without either knowing.
        server = grpc.aio.server(options=[("grpc.so_reuseport", 0)])
        checker = await _add_services(server, service)
        port = _listen(server, folder, settings.port if port is None else port, mutual=False)
        mutual_port = settings.client_certificate_port
        if mutual_port is not None:
            mutual_port = _listen(server, folder, mutual_port, mutual=True)
        await server.start()
        try:
            yield Node(service, port, mutual_port)
        finally:
            await checker.enter_graceful_shutdown()
            await server.stop(GRACE_SECONDS)


async def _add_services(server: grpc.aio.Server, service: Service) -> "health.aio.HealthServicer":
    checker = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checker, server)
    for described in services():
        handlers = {
            method.name: Endpoint(service, method, operation).handler()
            for method in described.methods
            if (operation := operation_for(method))
        }
        server.add_generic_rpc_handlers(
            [grpc.method_handlers_generic_handler(described.full_name, handlers)]
        )
        await checker.set(described.full_name, health_pb2.HealthCheckResponse.SERVING)
    names = [described.full_name for described in services()]
    reflection.enable_server_reflection(
        [*names, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    return checker


def _listen(server: grpc.aio.Server, folder: SiteFolder, port: int, *, mutual: bool) -> int:
    host = folder.settings.host
    pem = read_secret_text(folder.tls / "server.pem", "server certificate").encode()
    authority = read_secret_text(folder.ca_file, "CA certificate").encode() if mutual else None
    credentials = grpc.ssl_server_credentials([(pem, pem)], authority, require_client_auth=mutual)
    try:
        return server.add_secure_port(host_and_port(host, port), credentials)
    except RuntimeError:
        raise Problem(
            f"Cannot listen on {host_and_port(host, port)} ({_why_not(host, port)}): "
            "stop what is using it, or choose another with --port."
        ) from None


def _why_not(host: str, port: int) -> str:
    """gRPC does not say, so ask the system."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        return os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
    return "tls/server.pem may be damaged"
