import asyncio

import numpy as np
import pytest

from bedside import Channel
from bedside.errors import InputError
from bedside_store.errors import Conflict, NotFound, Overloaded
from bedside_store.inbox import Intake, stream_of
from bedside_store.samples import read_samples
from tests.store.support import append, create, entries, frame, with_store

CHANNELS = [Channel("II", 100), Channel("ABP", 62.5, gain=2, baseline=10)]
SECOND = [np.arange(100), np.arange(62)]


@with_store
async def test_one_batch_serves_recordings_of_every_shard(store):
    summaries = await asyncio.gather(*(create(store, CHANNELS) for _ in range(150)))
    intakes = [Intake(summary) for summary in summaries]
    for i, intake in enumerate(intakes):
        intake.pending += [frame(0, [[i], []]), frame(1, [[], [i]])]
    assert await store.inbox.append(intakes, 60) == 300
    found = await store.inbox.read({stream_of(intake.id): b"0-0" for intake in intakes}, 10)
    values = [[entry.frame(2).values()[0] for entry in found[stream_of(intake.id)]] for intake in intakes]
    assert values == [[i, i] for i in range(150)]
    assert await store.inbox.read({stream: entries[-1].id for stream, entries in found.items()}, 10) == {}
    assert {summary.id for summary in summaries} <= set(await store.recordings.ids("", 10_000))


@with_store
async def test_a_repeat_is_not_stored_and_a_skip_keeps_what_came_before(store):
    summary = await create(store, CHANNELS)
    intake = await append(store, summary, *(frame(seq, SECOND) for seq in (0, 1, 1, 0, 2, 4, 3)))
    assert isinstance(intake.error, Conflict)
    assert intake.error.facts["next_seq"] == intake.position.next_seq == 3
    assert [entry.frame(2).seq for entry in await entries(store, summary.id)] == [0, 1, 2]


@with_store
async def test_racing_senders_store_each_chunk_once(store):
    summary = await create(store, CHANNELS)
    frames = [frame(seq, SECOND) for seq in range(20)]
    intakes = await asyncio.gather(*(append(store, summary, *frames[:n]) for n in (5, 20, 1, 12)))
    assert [intake.error for intake in intakes] == [None] * 4
    assert [entry.frame(2).seq for entry in await entries(store, summary.id)] == list(range(20))


@with_store
async def test_after_the_close_only_repeats_are_acknowledged(store):
    summary = await create(store, CHANNELS)
    await append(store, summary, frame(0, SECOND))
    await store.inbox.close(summary.id)
    await store.inbox.close(summary.id)
    assert (await append(store, summary, frame(0, SECOND))).error is None
    assert (await append(store, summary, frame(1, SECOND))).error.facts == {"next_seq": 1, "state": "closing"}
    assert [entry.is_chunk for entry in await entries(store, summary.id)] == [True, False]


@with_store
async def test_a_backlog_refuses_new_chunks_but_not_repeats(store):
    summary = await create(store, CHANNELS)
    await append(store, summary, *(frame(seq, SECOND) for seq in range(5)), max_backlog=3)
    assert isinstance((await append(store, summary, frame(5, SECOND), max_backlog=3)).error, Overloaded)
    assert (await append(store, summary, frame(4, SECOND), max_backlog=3)).error is None
    assert len(await entries(store, summary.id)) == 5


@with_store
async def test_skew_is_limited_over_the_whole_recording(store):
    summary = await create(store, CHANNELS)
    intake = await append(store, summary, *(frame(seq, [np.zeros(2500), []]) for seq in range(3)))
    assert isinstance(intake.error, InputError)
    assert "channel 1 would lag" in str(intake.error)
    assert intake.position.next_seq == 2


@with_store
async def test_any_range_of_samples_comes_back_whatever_the_chunks_gaps_and_skew(store):
    random = np.random.default_rng(0)
    summary, frames, lost, sent = await create(store, CHANNELS), [], 0.0, [[], []]
    for seq in range(60):
        gap = float(random.choice([0, 0, 0, 0.013, 2.5]))
        samples = [random.integers(-99, 99, random.integers(0, 1.5 * channel.fs)) for channel in CHANNELS]
        for timeline, values, channel in zip(sent, samples, CHANNELS, strict=True):
            timeline += [np.nan] * (round((lost + gap) * channel.fs) - round(lost * channel.fs)) + list(
                values
            )
        lost += gap
        frames.append(frame(seq, samples, gap))
    await append(store, summary, *frames)
    summary = await store.recordings.summary(summary.id)
    for _ in range(30):
        spans = {i: tuple(sorted(random.integers(0, len(sent[i]) + 50, 2).tolist())) for i in (0, 1)}
        lead, pressure = await read_samples(store.inbox, summary, spans)
        np.testing.assert_array_equal(lead.values, sent[0][slice(*spans[0])])
        np.testing.assert_array_equal(pressure.values, (np.array(sent[1][slice(*spans[1])]) - 10) / 2)


@with_store
async def test_a_deleted_recording_takes_nothing(store):
    summary = await create(store, CHANNELS)
    await store.recordings.delete(summary.id)
    assert isinstance((await append(store, summary, frame(0, SECOND))).error, NotFound)
    with pytest.raises(NotFound):
        await store.inbox.close(summary.id)
    assert await entries(store, summary.id) == []
