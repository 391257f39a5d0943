"""The service's routes as typed methods. `blocking.Client` is made from these."""

import asyncio
import json
import os
import secrets
import ssl
from collections.abc import AsyncGenerator, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from bedside.channel import Channel
from bedside.errors import BedsideError, InputError
from bedside.protocol import answers
from bedside.protocol.answers import AlarmRecord, ClusterRecord, Recording
from bedside.protocol.limits import MAX_PAGE, MAX_PULSES
from bedside.results import Beat, Representative
from bedside_clients.connection import DEFAULT_URL, Connection, parse, recording_path
from bedside_clients.live import BedUpdate, WardUpdate, follow_bed, follow_ward
from bedside_clients.retry import log
from bedside_clients.sender import BUFFER_BYTES, AsyncSender, Transport

TIMEOUT = 30.0  # s; above the time that the service waits for a worker to apply a label
PATIENCE = 60.0  # s; outlasts a restart of the service
POLL_SECONDS = 0.1  # between looks at work that a worker is doing


def _label(label: str, artefact: bool) -> dict[str, Any]:
    # An older service refuses the field.
    return {"label": label, "artefact": True} if artefact else {"label": label}


_LIMITS = dict[str, float | bool]


class AsyncClient:
    """A Bedside service. Methods take a recording's id, and times in seconds from its start.

    `timeout` is how long one answer may take. Once the service has answered, a lost connection, a 429 or
    a 503 is tried again for `patience` seconds. `tls` says which certificates to trust.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        *,
        timeout: float = TIMEOUT,
        patience: float = PATIENCE,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self._connection = Connection(url, token, timeout, patience, tls)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Let go of the connections. Recordings stay as they are."""
        await self._connection.close()

    async def session(self) -> answers.Session:
        """Whom the service takes this client for."""
        return parse(answers.Session, await self._connection.request("GET", "/v1/session"))

    async def create_recording(
        self,
        bed: str,
        channels: Sequence[Channel],
        *,
        started_at: datetime | None = None,
        alarm_limits: Mapping[str, Any] | None = None,
        max_lag: float | None = None,
        tag: str | None = None,
    ) -> Recording:
        """Open a recording. The analysis waits `max_lag` seconds for a silent channel, 5 unless given.

        `tag` is any text by which the sender will know it again among its `own_recordings`.
        """
        body: dict[str, Any] = {
            "bed": bed,
            "channels": [asdict(channel) for channel in channels],
            "started_at": started_at and started_at.isoformat(),
            "alarm_limits": alarm_limits and dict(alarm_limits),
        }
        body |= {name: value for name, value in (("max_lag", max_lag), ("tag", tag)) if value is not None}
        once = {"Idempotency-Key": secrets.token_hex(16)}
        return parse(
            Recording, await self._connection.request("POST", "/v1/recordings", json=body, headers=once)
        )

    async def add_channel(self, recording: str, channel: Channel) -> Recording:
        """Give an open recording one more channel, after its others."""
        return parse(Recording, await self._call("POST", recording, "/channels", json=asdict(channel)))

    async def own_recordings(self) -> list[Recording]:
        """The open recordings that were opened with this token's name, oldest first."""
        return await self._items(answers.RecordingPage, "/v1/recordings/own", "after")

    def sender(
        self, recording: str, *, transport: Transport = "ws", buffer_bytes: int = BUFFER_BYTES
    ) -> AsyncSender:
        """Streams samples to an open recording, after those that it has."""
        return AsyncSender(self._connection, recording, transport, buffer_bytes)

    async def close_recording(self, recording: str, *, wait: bool = True) -> Recording:
        """End a recording, and `wait` until all of it is analysed. Raises if its analysis has failed."""
        state = parse(Recording, await self._call("POST", recording, "/close"))
        warned = False
        while wait and state.state in ("open", "closing"):
            if not warned and any(alarm.kind == "analysis_late" for alarm in state.alarms):
                log.warning("the analysis of %s is late; is a worker running?", recording)
                warned = True
            await asyncio.sleep(POLL_SECONDS)
            state = await self.recording(recording)
        if wait and state.state == "failed":
            raise BedsideError(f"the analysis of {recording} failed: {state.error}")
        return state

    async def retry_recording(self, recording: str) -> Recording:
        """Have a `failed` recording analysed again from its checkpoint."""
        return parse(Recording, await self._call("POST", recording, "/retry"))

    async def delete_recording(self, recording: str) -> None:
        await self._call("DELETE", recording, "")

    async def recording(self, recording: str) -> Recording:
        return parse(Recording, await self._call("GET", recording, ""))

    async def recordings(self, *, state: str | None = None, bed: str | None = None) -> list[Recording]:
        """Oldest first."""
        return await self._items(answers.RecordingPage, "/v1/recordings", "after", state=state, bed=bed)

    async def beats(
        self,
        recording: str,
        *,
        start: float | None = None,
        end: float | None = None,
        label: str | None = None,
        representative: int | None = None,
        after: int | None = None,
        limit: int | None = None,
    ) -> list[Beat]:
        """All that match, or the first `limit`. `after` is a beat's index."""
        path, size = f"{recording_path(recording)}/beats", min(limit or MAX_PAGE, MAX_PAGE)
        query = {"start": start, "end": end, "label": label, "representative": representative, "after": after}
        beats: list[Beat] = []
        async for page in self._pages(answers.BeatPage, path, "after", query | {"limit": size}):
            beats += page.items
            if limit is not None and len(beats) >= limit:
                break
        return beats[:limit]

    async def pulses(
        self, recording: str, *, start: float | None = None, end: float | None = None
    ) -> list[answers.Pulse]:
        path = f"{recording_path(recording)}/pulses"
        return await self._items(answers.PulsePage, path, "start", start=start, end=end, limit=MAX_PULSES)

    async def waveform(
        self, recording: str, start: float, end: float, *, grid: bool = False
    ) -> list[answers.Trace]:
        """A trace per channel, in its units. On the `grid` it has the stated `fs`, whatever the drift."""
        query = {"start": start, "end": end, "grid": grid or None}
        path = f"{recording_path(recording)}/waveform"
        traces: dict[int, answers.Trace] = {}
        async for page in self._pages(answers.Waveform, path, "start", query):
            for part in page.channels:
                if (trace := traces.setdefault(part.channel, part)) is not part:
                    trace.samples += part.samples
        return list(traces.values())

    async def pressures(
        self,
        recording: str,
        *,
        start: float | None = None,
        end: float | None = None,
        channel: int | None = None,
    ) -> list[answers.BeatPressure]:
        """Systolic, diastolic and mean pressure, beat by beat.

        Args:
            recording: Its id.
            start: Seconds from the recording's start; from the first beat if left out.
            end: The same; up to the last beat if left out.
            channel: The number of a pressure wave; the first if left out.

        Returns:
            The figures of each beat whose wave is whole, in the channel's units.

        Raises:
            ServiceError: If the recording has no such pressure wave.
        """
        path = f"{recording_path(recording)}/pressures"
        return await self._items(answers.PressurePage, path, "start", start=start, end=end, channel=channel)

    async def trend(
        self, recording: str, *, start: float | None = None, end: float | None = None, step: int | None = None
    ) -> list[answers.TrendPoint]:
        path = f"{recording_path(recording)}/trend"
        return await self._items(answers.Trend, path, "start", start=start, end=end, step=step)

    async def representatives(self, recording: str) -> list[Representative]:
        return parse(answers.RepresentativeList, await self._call("GET", recording, "/representatives")).items

    async def confirm(
        self, recording: str, representative: int, label: str, *, artefact: bool = False
    ) -> Representative:
        """Give a representative its true label, or call it an artefact. Returns once its beats follow."""
        path = f"/representatives/{representative:d}/label"
        return parse(Representative, await self._call("PUT", recording, path, json=_label(label, artefact)))

    async def withdraw(self, recording: str, representative: int) -> Representative:
        """Undo `confirm`."""
        path = f"/representatives/{representative:d}/label"
        return parse(Representative, await self._call("DELETE", recording, path))

    async def confirm_beat(self, recording: str, beat: int, label: str, *, artefact: bool = False) -> Beat:
        """Label the one beat with this index, whatever its representative and its cluster say."""
        path = f"/beats/{beat:d}/label"
        return parse(Beat, await self._call("PUT", recording, path, json=_label(label, artefact)))

    async def withdraw_beat(self, recording: str, beat: int) -> Beat:
        """Undo `confirm_beat`."""
        return parse(Beat, await self._call("DELETE", recording, f"/beats/{beat:d}/label"))

    async def clusters(self, recording: str) -> answers.ClusterList:
        """Waits until a worker has computed them."""
        while json.loads(answer := await self._call("GET", recording, "/clusters")).get("state") == "pending":
            await asyncio.sleep(POLL_SECONDS)
        return parse(answers.ClusterList, answer)

    async def confirm_cluster(
        self, recording: str, cluster: int, label: str, *, version: int | None = None, artefact: bool = False
    ) -> ClusterRecord:
        """Label every beat of a cluster. Pass the `version` that `clusters` gave."""
        path, query = f"/clusters/{cluster:d}/label", {"version": version}
        return parse(
            ClusterRecord, await self._call("PUT", recording, path, query=query, json=_label(label, artefact))
        )

    async def withdraw_cluster(
        self, recording: str, cluster: int, *, version: int | None = None
    ) -> ClusterRecord:
        path, query = f"/clusters/{cluster:d}/label", {"version": version}
        return parse(ClusterRecord, await self._call("DELETE", recording, path, query=query))

    async def alarms(
        self,
        recording: str,
        *,
        start: float | None = None,
        end: float | None = None,
        active: bool | None = None,
    ) -> list[AlarmRecord]:
        path = f"{recording_path(recording)}/alarms"
        return await self._items(answers.AlarmPage, path, "offset", start=start, end=end, active=active)

    async def acknowledge(self, recording: str, alarm: int) -> AlarmRecord:
        return parse(AlarmRecord, await self._call("POST", recording, f"/alarms/{alarm:d}/acknowledge"))

    async def alarm_limits(self, recording: str) -> dict[str, float]:
        """The limits in force, and the switches of the kinds, such as `pause_on`, as booleans."""
        return parse(_LIMITS, await self._call("GET", recording, "/alarm-limits"))

    async def set_alarm_limits(
        self, recording: str, preset: str = "adult", **limits: float
    ) -> dict[str, float]:
        """The limits of a preset, with any of them replaced, as in `tachycardia_bpm=150, pause_on=False`."""
        answer = await self._call("PUT", recording, "/alarm-limits", json={"preset": preset, **limits})
        return parse(_LIMITS, answer)

    async def log(self, recording: str) -> list[answers.LogEntry]:
        """Who changed labels and limits, and who acknowledged alarms."""
        return await self._items(answers.LogPage, f"{recording_path(recording)}/log", "offset")

    async def export(self, recording: str, path: str | os.PathLike[str], format: str = "json") -> None:
        """Save the results in one of `bedside.formats.EXPORTS`. The file appears whole or not at all."""
        target = Path(path).resolve()
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder, a pipe or a device; name a file")
        partial = Path(f"{target}.partial")
        try:
            with partial.open("wb") as file:
                await self._call("GET", recording, "/export", query={"format": format}, into=file)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def live(
        self,
        recording: str,
        *,
        history: float | None = None,
        after: int | None = None,
        cursor: str | None = None,
        waveform: bool = False,
        pulses: bool = False,
    ) -> AsyncGenerator[BedUpdate, None]:
        """Follow a recording to its end: from now, `history` seconds ago, `after` a beat, or a `cursor`."""
        query = {"history": history, "after": after, "cursor": cursor, "waveform": waveform, "pulses": pulses}
        return follow_bed(self._connection, recording, query)

    def ward(self, *, cursor: str | None = None) -> AsyncGenerator[WardUpdate, None]:
        """Follow every bed in summary, without end."""
        return follow_ward(self._connection, cursor)

    async def _call(self, method: str, recording: str, path: str, **options: Any) -> bytes:
        return await self._connection.request(method, recording_path(recording) + path, **options)

    async def _items(self, model: type[BaseModel], path: str, cursor: str, **query: Any) -> list[Any]:
        return [item async for page in self._pages(model, path, cursor, query) for item in page.items]

    async def _pages(
        self, model: type[BaseModel], path: str, cursor: str, query: dict[str, Any]
    ) -> AsyncGenerator[Any, None]:
        """`cursor` names the parameter that takes a page's `next`."""
        asked_from = query.get("start") or 0
        while True:
            page: Any = parse(model, await self._connection.request("GET", path, query=query))
            if getattr(page, "expired_before", 0) > asked_from:
                asked_from = page.expired_before
                log.warning("%s: all before %g s has expired", path, page.expired_before)
            yield page
            if page.next is None:
                return
            query = query | {cursor: page.next}
