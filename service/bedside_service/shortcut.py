"""Hands a WebSocket's binary messages straight to the route that waits for them.

The ASGI way costs each message a queue, a pause of the socket and a switch of task: a quarter of the API's
time under load. Under any other server the route is never offered a message, and receives them all as usual.
"""

from collections.abc import Callable

from fastapi import WebSocket
from starlette.types import Message
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.frames import Frame

_TAKER = "bedside.taker"  # in the state that the server shares with one connection's scope


class ShortcutProtocol(WebSocketsSansIOProtocol):
    def handle_bytes(self, event: Frame) -> None:
        take = self.scope["state"].get(_TAKER)
        # A message must not overtake those in the queue.
        if not (take and event.fin and self.queue.empty() and take(bytes(event.data))):
            super().handle_bytes(event)


async def receive(socket: WebSocket, take: Callable[[bytes], bool]) -> Message:
    """The next message that `take` has not dealt with. It returns whether it has."""
    state = socket.scope.setdefault("state", {})
    state[_TAKER] = take
    try:
        return await socket.receive()
    finally:
        del state[_TAKER]
