"""Finding out whether a port is free. gRPC does not say why it could not listen."""

import os
import socket

from vending.errors import Problem
from vending.site import host_and_port


def reserve(host: str, port: int) -> socket.socket:
    """Take a port that nothing else has. Until this is closed, only workers can share it."""
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        held = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        raise cannot_listen(host, port, error, "--port") from None
    # Only now: set before binding, it would quietly join another site's workers.
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    return held


def cannot_listen(host: str, port: int, error: Exception, option: str) -> Problem:
    number = getattr(error, "errno", None) or 0
    why = os.strerror(number) if number > 0 else "there is no such host"
    return Problem(
        f"Cannot listen on {host_and_port(host, port)} ({why}): "
        f"check the host, stop what is using the port, or choose another with {option}."
    )
