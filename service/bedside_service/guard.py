"""What is checked before any route, and before any body is read: host, origin, token and size."""

import base64
import binascii
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bedside.protocol.files import MAX_FILE_BYTES
from bedside.protocol.limits import MAX_BODY_BYTES, MAX_CHUNK_BYTES
from bedside_service.problems import Refusal, problem_response
from bedside_service.settings import ServiceSettings, is_loopback
from bedside_service.tokens import Tokens

SUBPROTOCOL = "bedside"
_TOKEN_SUBPROTOCOL = "bearer."


class Guard:
    def __init__(self, app: ASGIApp, settings: ServiceSettings) -> None:
        self._app = app
        self._tokens = Tokens(settings.tokens)
        self._hosts = {_hostname(host) for host in settings.allowed_hosts}
        self._any_host = not settings.loopback and not self._hosts
        self._origins = set(settings.allowed_origins)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            try:
                receive = self._admit(scope, receive)
            except Refusal as refusal:
                return await problem_response(refusal)(scope, receive, send)
        await self._app(scope, receive, send)

    def _admit(self, scope: Scope, receive: Receive) -> Receive:
        headers, path = Headers(scope=scope), scope["path"]
        host, origin = headers.get("host", ""), headers.get("origin")
        # A page elsewhere can point a name of its own at this machine, or simply call localhost.
        if not (self._any_host or is_loopback(name := _hostname(host)) or name in self._hosts):
            raise Refusal(
                403, "Host: this name is not the service's; add it to --allowed-hosts", field="Host"
            )
        if origin is not None and origin not in (f"http://{host}", f"https://{host}", *self._origins):
            raise Refusal(
                403, "Origin: this page is not the service's; add it to --allowed-origins", field="Origin"
            )
        scope["user"] = self._tokens.user(_secret(scope, headers))
        if scope["user"] is None and path.startswith(("/v1/", "/metrics")) and path != "/v1/session":
            raise Refusal(401, "Authorization: send `Bearer` and a valid token", field="Authorization")
        if scope["type"] == "websocket":
            return receive
        limit = _body_limit(path)
        if int(headers.get("content-length", 0)) > limit:
            raise _too_large(limit)
        return _limited(receive, limit)


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _secret(scope: Scope, headers: Headers) -> bytes:
    scheme, _, secret = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return secret.strip().encode()
    for offer in scope.get("subprotocols", ()):
        if offer.startswith(_TOKEN_SUBPROTOCOL):
            with suppress(binascii.Error, ValueError):
                return base64.urlsafe_b64decode(offer.removeprefix(_TOKEN_SUBPROTOCOL) + "==")
    return b""


def _body_limit(path: str) -> int:
    if path in ("/v1/files", "/v1/files/describe"):
        return MAX_FILE_BYTES + MAX_BODY_BYTES  # the form around the files takes room too
    return MAX_CHUNK_BYTES if path.endswith("/chunks") else MAX_BODY_BYTES


def _too_large(limit: int) -> Refusal:
    return Refusal(413, f"body: it is over the limit of {limit} bytes; send less at a time", field="body")


def _limited(receive: Receive, limit: int) -> Receive:
    """For a body that does not declare its length."""
    size = 0

    async def receive_within_limit() -> Message:
        nonlocal size
        message = await receive()
        size += len(message.get("body", b""))
        if size > limit:
            raise _too_large(limit)
        return message

    return receive_within_limit
