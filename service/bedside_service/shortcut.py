"""Hands a WebSocket's binary messages straight to the route that waits for them.

The ASGI way costs each message a parser, a queue, a pause of the socket and a switch of task: a third of the
API's time under load. Under any other server the route is never offered a message, and receives all as usual.
"""

from collections.abc import Callable

from fastapi import WebSocket
from starlette.types import Message
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame, apply_mask
from websockets.protocol import State

_TAKER = "bedside.taker"  # in the state that the server shares with one connection's scope
_USUAL = b"\x82\xfe"  # RFC 6455: a whole binary message, masked, whose length takes two bytes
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

    def data_received(self, data: bytes) -> None:
        if (boundaries := self._boundaries) is None:  # the server passes on the handshake alone, and whole
            self._boundaries = Boundaries()
        elif (
            boundaries.between_frames
            and data[:2] == _USUAL
            and len(data) - 8 == int.from_bytes(data[2:4])
            and self.conn.state is State.OPEN
            and self.conn.current_size is None  # no message is under way in fragments
            and self._offer(apply_mask(data[8:], data[4:8]))
        ):
            return
        else:
            boundaries.follow(data)
        super().data_received(data)

    def handle_bytes(self, event: Frame) -> None:
        if not (event.fin and self._offer(bytes(event.data))):
            super().handle_bytes(event)

    def _offer(self, message: bytes) -> bool:
        take = self.scope["state"].get(_TAKER)
        return bool(take and self.queue.empty() and take(message))  # it must not overtake those in the queue


async def receive(socket: WebSocket, take: Callable[[bytes], bool]) -> Message:
    """The next message that `take` has not dealt with. It returns whether it has."""
    state = socket.scope.setdefault("state", {})
    state[_TAKER] = take
    try:
        return await socket.receive()
    finally:
        del state[_TAKER]
