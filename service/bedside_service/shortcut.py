"""Hands a WebSocket's binary messages straight to the route that waits for them, and its texts to the peer.

The ASGI way costs each message a parser, a queue, a pause of the socket and a switch of task: a third of the
API's time under load. Under any other server the route is never offered a message, and receives all as usual.
"""

from collections.abc import Callable
from typing import Any

from fastapi import WebSocket
from starlette.types import Message
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame, Opcode, apply_mask
from websockets.protocol import State

_TAKER, _WRITER = (
    "bedside.taker",
    "bedside.writer",
)  # in the state that the server shares with one connection's scope
_USUAL = b"\x82\xfe"  # RFC 6455: a whole binary message, masked, whose length takes two bytes
_TEXT = b"\x81"  # a whole text message
_LENGTH_BYTES = {126: 2, 127: 8}


class Boundaries:
    """Follows a stream of WebSocket frames just far enough to know where they end."""

    def __init__(self) -> None:
        self.between_frames = True
        self._head = b""  # of a frame whose length is not yet known
        self._owed = 0  # bytes of the present frame

    def follow(self, data: bytes) -> None:
        data, at = self._head + data, self._owed
        while at + 2 <= len(data):
            length, masked = data[at + 1] & 127, data[at + 1] >> 7
            stop = at + 2 + _LENGTH_BYTES.get(length, 0)
            if stop > len(data):
                break
            at = stop + 4 * masked + (int.from_bytes(data[at + 2 : stop]) if length > 125 else length)
        self._head, self._owed = data[at:], max(0, at - len(data))
        self.between_frames = at == len(data)


class ShortcutProtocol(WebSocketsSansIOProtocol):
    _boundaries: Boundaries | None = None
    _state: dict[str, Any]

    def data_received(self, data: bytes) -> None:
        if (boundaries := self._boundaries) is None:  # the server passes on the handshake alone, and whole
            self._boundaries = Boundaries()
            super().data_received(data)
            if scope := getattr(self, "scope", None):
                self._state = scope["state"]
                self._state[_WRITER] = self._write
            return
        if (
            boundaries.between_frames
            and data[:2] == _USUAL
            and len(data) - 8 == int.from_bytes(data[2:4])
            and self.conn.state is State.OPEN
            and self.conn.current_size is None  # no message is under way in fragments
            and self._offer(apply_mask(data[8:], data[4:8]))
        ):
            return
        boundaries.follow(data)
        super().data_received(data)

    def handle_bytes(self, event: Frame) -> None:
        if not (event.fin and self._offer(bytes(event.data))):
            super().handle_bytes(event)

    def _offer(self, message: bytes) -> bool:
        take = self._state.get(_TAKER)
        return bool(take and self.queue.empty() and take(message))  # it must not overtake those in the queue

    def _write(self, text: bytes) -> bool:
        ready = self.writable.is_set() and self.conn.state is State.OPEN and not self.transport.is_closing()
        if ready := ready and not self.close_sent:
            head = _TEXT + bytes([len(text)]) if len(text) < 126 else b""
            self.transport.write(head + text if head else Frame(Opcode.TEXT, text).serialize(mask=False))
        return ready

    def connection_lost(self, exc: Exception | None) -> None:
        getattr(self, "_state", {}).pop(_WRITER, None)
        super().connection_lost(exc)


def sent_at_once(socket: WebSocket, text: bytes) -> bool:
    """False if the message must go the usual way, as when its peer is slow or gone."""
    write = socket.scope.get("state", {}).get(_WRITER)
    return bool(write and write(text))


async def receive(socket: WebSocket, take: Callable[[bytes], bool]) -> Message:
    """The next message that `take` has not dealt with. It returns whether it has."""
    state = socket.scope.setdefault("state", {})
    state[_TAKER] = take
    try:
        return await socket.receive()
    finally:
        del state[_TAKER]
