"""One look at the store per tick tells every viewer of a bed whether there is news."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from bedside_store.recordings import Recordings

_TICK_S, _LONGEST_TICK_S = 0.025, 0.1
_TICK_PER_VIEWER_S = 0.0004  # keeps the looking to a few percent of a core


@dataclass(eq=False)
class _Interest:
    recording: str
    samples: bool  # whether new samples are news, or only results
    seen: bytes = b""
    news: asyncio.Event = field(default_factory=asyncio.Event)


class Watcher:
    def __init__(self, recordings: Recordings) -> None:
        self._recordings = recordings
        self._interests: set[_Interest] = set()

    @contextmanager
    def watch(self, recording: str, samples: bool) -> Iterator[asyncio.Event]:
        self._interests.add(interest := _Interest(recording, samples))
        try:
            yield interest.news
        finally:
            self._interests.discard(interest)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(min(max(_TICK_S, _TICK_PER_VIEWER_S * len(self._interests)), _LONGEST_TICK_S))
            interests = list(self._interests)
            changes = await self._recordings.changes(interest.recording for interest in interests)
            for interest, change in zip(interests, changes, strict=True):
                current = change if interest.samples else change.partition(b"|")[0]
                if current != interest.seen:
                    interest.seen = current
                    interest.news.set()
