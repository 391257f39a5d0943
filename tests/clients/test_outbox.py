import pytest
from hypothesis import given
from hypothesis import strategies as st

from bedside_clients import DeliveryError
from bedside_clients.outbox import KEPT_AFTER_ACKNOWLEDGEMENT, Outbox


@given(st.integers(0, 99), st.lists(st.tuples(st.integers(1, 60_000), st.integers(-3, 3))))
def test_it_holds_every_frame_not_yet_stored_however_acknowledgements_come_and_go(first, steps):
    outbox, frames = Outbox(first), []
    for size, move in steps:
        frames.append(bytes([len(frames) % 256]) * size)
        outbox.add(frames[-1])
        # Never more than three behind the newest frame, which always fits in what is kept.
        told = min(max(outbox.acknowledged + move, outbox.next_seq - 3, first), outbox.next_seq)
        outbox.acknowledge(told)
        waiting = frames[told - first :]
        assert [outbox[seq] for seq in range(told, outbox.next_seq)] == waiting
        assert outbox.waiting_bytes == sum(map(len, waiting))


def test_a_loss_beyond_what_is_kept_is_named():
    outbox = Outbox(0)
    for _ in range(10):
        outbox.add(bytes(KEPT_AFTER_ACKNOWLEDGEMENT // 4))
    outbox.acknowledge(10)
    with pytest.raises(DeliveryError, match="lost chunks 3 to 5"):
        outbox.acknowledge(3)
    outbox.acknowledge(6)
    assert outbox.waiting_bytes == KEPT_AFTER_ACKNOWLEDGEMENT


def test_an_acknowledgement_of_what_was_never_sent_is_named():
    with pytest.raises(DeliveryError, match="one sender"):
        Outbox(5).acknowledge(6)
