"""One viewer of the ward."""

import asyncio
import math
from contextlib import suppress
from typing import Annotated, Any, Literal

from fastapi import WebSocket
from pydantic import BaseModel, Field, StringConstraints, ValidationError

from bedside.channel import Channel, is_analysed, shape_leads
from bedside.protocol.limits import MAX_WATCHED
from bedside_service.live.gauge import Gauge
from bedside_service.live.tap import AlarmTap, Tap
from bedside_service.live.ward_reader import Ward, WardReader, read_ward
from bedside_service.problems import invalid
from bedside_service.sockets import race, send
from bedside_store.errors import StoreUnavailable
from bedside_store.keys import ID_PATTERN
from bedside_store.store import Store
from bedside_store.summary import Summary

_TRACE_PERIOD_S = 0.25
_TRACE_HISTORY_S = 6.0  # fills a tile
_TRACE_FS = 250.0


class Watch(BaseModel):
    type: Literal["watch"]
    recordings: list[Annotated[str, StringConstraints(pattern=f"^{ID_PATTERN}$")]] = Field(
        max_length=MAX_WATCHED, fail_fast=True
    )


def tile_channels(channels: list[Channel]) -> list[int]:
    blood = [
        i for i, channel in enumerate(channels) if channel.kind in ("bp", "ppg") and is_analysed(channel)
    ]
    return shape_leads(channels)[:1] + blood[:1] or [0]


class WardFeed:
    def __init__(self, socket: WebSocket, store: Store, reader: WardReader) -> None:
        self._socket = socket
        self._store = store
        self._reader = reader
        self._sent: dict[str, dict[str, Any]] = {}
        self._alarms: dict[str, AlarmTap] = {}
        self._watched: list[str] = []
        self._taps: dict[str, Tap] = {}
        self._gauges: dict[str, Gauge] = {}

    async def run(self, cursor: int | None) -> None:
        await race(self._summarise(cursor), self._trace(), self._listen())

    async def _listen(self) -> None:
        while (message := await self._socket.receive())["type"] != "websocket.disconnect":
            try:
                self._watched = Watch.model_validate_json(message.get("text") or b"").recordings
            except ValidationError as error:
                raise invalid(error.errors(include_input=False)) from None

    async def _summarise(self, cursor: int | None) -> None:
        ward, full = await read_ward(self._store, math.inf if cursor is None else cursor), True
        since = ward.now if cursor is None else cursor
        while True:
            changes = await self._changes(ward, since)
            await send(self._socket, {"type": "ward", "cursor": str(ward.now), "full": full, **changes})
            ward, full = await self._reader.after(ward), False

    async def _changes(self, ward: Ward, since: int) -> dict[str, Any]:
        recordings, alarms, present = [], [], set()
        for recording, (summary, view, ended) in ward.rows.items():
            dismissed = summary.state == "failed" and ended < math.inf
            if ended < since or dismissed:
                continue
            present.add(recording)
            if recording not in self._sent:
                self._alarms[recording] = AlarmTap(self._store, since - 1)
                recordings.append(view)
            elif view != self._sent[recording]:
                same = len(view["channels"]) == len(self._sent[recording]["channels"])
                recordings.append({k: value for k, value in view.items() if k != "channels" or not same})
            self._sent[recording] = view
            tap = self._alarms[recording]
            if not summary.unreachable and (view["stale"] or summary.number("alarmed") > tap.stamp):
                with suppress(StoreUnavailable):  # the tap stays where it is
                    news = await tap.news(summary, view["alarms"])
                    alarms += [{"recording": recording, "bed": view["bed"], **alarm} for alarm in news]
        removed = []
        for recording in self._sent.keys() - present:
            del self._alarms[recording]
            if self._sent.pop(recording)["state"] != "closed":
                removed.append(recording)
        return {
            "recordings": recordings,
            "removed": removed,
            "alarms": alarms,
            "unreachable_shards": ward.unreachable_shards,
        }

    async def _trace(self) -> None:
        while True:
            await asyncio.sleep(_TRACE_PERIOD_S)
            summaries = await self._store.recordings.summaries(self._watched)
            self._taps = {each.id: self._taps[each.id] for each in summaries if each.id in self._taps}
            self._gauges = {each: self._gauges[each] for each in self._gauges.keys() & self._taps.keys()}
            traces = await asyncio.gather(
                *(self._trace_one(each) for each in summaries if not each.unreachable)
            )
            if items := list(filter(None, traces)):
                await send(self._socket, {"type": "traces", "items": items})

    async def _trace_one(self, summary: Summary) -> dict[str, Any] | None:
        try:
            if summary.id not in self._taps:
                tap = Tap(self._store, summary)
                await tap.rewind(summary, _TRACE_HISTORY_S)
                self._taps[summary.id] = tap
            tap, channels = self._taps[summary.id], tile_channels(summary.spec.channels)
            waveform, beats = await tap.waveform(summary, channels, _TRACE_FS), await tap.beats(summary)
        except StoreUnavailable:  # the ward's summary says so
            return None
        if summary.id not in self._gauges and summary.spec.channels[channels[-1]].kind == "bp":
            self._gauges[summary.id] = Gauge(channels[-1])
        gauge = self._gauges.get(summary.id)
        changed = gauge and gauge.add(waveform, beats, summary.seconds_received)
        item = {
            "recording": summary.id,
            "waveform": waveform,
            "beats": beats,
            "pressure": gauge and gauge.reading,
        }
        return item if waveform or beats or changed else None
