"""The listening socket. The parent holds it, so connections wait out a restart of the API."""

import errno
import socket
import ssl
import time

from bedside.errors import BedsideError, InputError

_BACKLOG = 4096
_PREDECESSOR_WAIT_S = 2.0  # the children of a killed `serve` need a moment to let go of the port
_UNDELIVERED_MS = 30_000  # a peer that takes nothing for this long is cut off, which frees its buffer


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    deadline = time.monotonic() + _PREDECESSOR_WAIT_S
    while True:
        try:
            listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
            break
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise BedsideError(f"cannot listen on {host}:{port}: {error.strerror}") from None
            if time.monotonic() > deadline:
                raise BedsideError(
                    f"port {port} is in use; stop what uses it, or give another --port"
                ) from None
            time.sleep(0.05)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNDELIVERED_MS)
    return listener


def check_certificate(certificate: str | None, key: str | None) -> None:
    if certificate is None:
        if key is not None:
            raise InputError("--tls-key needs --tls-cert")
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(f"--tls-cert and --tls-key must be PEM files that match: {error}") from None
