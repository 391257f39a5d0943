"""The chunks that a sender holds until the service has stored them."""

from bedside_clients.errors import DeliveryError

# A replica that takes over may lack the last writes. A minute of four channels covers its lag many times.
KEPT_AFTER_ACKNOWLEDGEMENT = 256 * 2**10  # bytes


class Outbox:
    """Frames by `seq`. Those from `acknowledged` up to `next_seq` are still to be stored."""

    def __init__(self, next_seq: int) -> None:
        self.next_seq = self.acknowledged = self._oldest = next_seq
        self.waiting_bytes = self._held_bytes = 0
        self._frames: dict[int, bytes] = {}

    def __getitem__(self, seq: int) -> bytes:
        return self._frames[seq]

    def add(self, frame: bytes) -> None:
        self._frames[self.next_seq] = frame
        self.next_seq += 1
        self.waiting_bytes += len(frame)
        self._held_bytes += len(frame)

    def acknowledge(self, next_seq: int) -> None:
        """Take the service's word for what it has, even if that is less than it once said."""
        if next_seq > self.next_seq:
            raise DeliveryError(
                f"the service has {next_seq} chunks, and this sender knows of {self.next_seq}; "
                "give each recording one sender"
            )
        if next_seq < self._oldest:
            raise DeliveryError(
                f"the store has lost chunks {next_seq} to {self._oldest - 1} after acknowledging them; "
                "start a new recording"
            )
        self.waiting_bytes += self._size(next_seq, self.acknowledged) - self._size(
            self.acknowledged, next_seq
        )
        self.acknowledged = next_seq
        while self._held_bytes - self.waiting_bytes > KEPT_AFTER_ACKNOWLEDGEMENT:
            self._held_bytes -= len(self._frames.pop(self._oldest))
            self._oldest += 1

    def _size(self, first: int, stop: int) -> int:
        return sum(len(self._frames[seq]) for seq in range(first, stop))
