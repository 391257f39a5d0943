"""The bodies that the service answers with. Times are seconds from the start of the recording."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from bedside.protocol.requests import ChannelSpec, Label
from bedside.results import Beat, Representative

State = Literal["open", "closing", "closed", "failed"]
Role = Literal["device", "viewer", "clinician", "admin"]


class Problem(BaseModel):
    """RFC 9457."""

    model_config = ConfigDict(extra="allow")

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause and the cure.")
    field: str | None = None
    next_seq: int | None = None
    retry_after: int | None = None
    successor: int | None = None


class Ack(BaseModel):
    next_seq: int = Field(description="Every chunk before this one is stored.")


class Acknowledgement(BaseModel):
    by: str
    at: datetime


class AlarmRecord(BaseModel):
    id: int = Field(description="From 0 for the analysis; negative for the service's own alarms.")
    kind: str
    start: float
    end: float | None
    raised: float
    technical: bool
    evidence: dict[str, Any]
    acknowledged: Acknowledgement | None = None


class Recording(BaseModel):
    id: str
    bed: str
    state: State
    channels: list[ChannelSpec]
    started_at: datetime
    next_seq: int
    seconds_received: float
    seconds_analysed: float
    heart_rate: float | None = Field(description="Null when no signal shows the heart, and while stale.")
    beats: int
    counts: dict[Label, int]
    quality: list[str] = Field(description="Per channel: good, noisy, clipped, flat or missing.")
    source: str | None = Field(description="The channel that gave the latest beat.")
    alarms: list[AlarmRecord] = Field(description="Those that last.")
    stale: bool = Field(description="The device is silent, or the analysis is late or has failed.")
    unreachable: bool = Field(
        False, description="Its node of the store is lost; this is how it was last seen."
    )
    library_version: int = Field(description="Rises when the representatives or taught labels change.")
    expired_before: dict[str, float] = Field(description="For samples, pulses and beats; 0 if all is kept.")
    error: str | None = Field(description="Why the recording failed.")


class RecordingPage(BaseModel):
    items: list[Recording]
    unreachable_shards: int = Field(0, description="Of 64. Above 0, recordings may be missing from the list.")
    next: str | None


class BeatPage(BaseModel):
    items: list[Beat]
    next: int | None = Field(description="The next `after`, or null at the end.")
    expired_before: float = 0.0


class RepresentativeList(BaseModel):
    items: list[Representative]


class Pulse(BaseModel):
    time: float
    sign: int


class PulsePage(BaseModel):
    items: list[Pulse]
    next: float | None = Field(description="The next `start`, or null at the end.")
    expired_before: float = 0.0


class Trace(BaseModel):
    channel: int
    name: str
    units: str | None
    fs: float
    start: float = Field(description="Time of the first sample.")
    samples: list[float | None] = Field(description="In `units`; null where missing.")


class Waveform(BaseModel):
    channels: list[Trace]
    next: float | None = Field(description="The next `start`, if the range did not fit in one answer.")
    expired_before: float = 0.0


class AlarmPage(BaseModel):
    items: list[AlarmRecord]
    next: int | None = Field(description="The next `offset`, or null at the end.")


class TrendPoint(BaseModel):
    time: float = Field(description="Start of the interval.")
    heart_rate: float | None
    counts: dict[Label, int]


class Trend(BaseModel):
    step: int
    items: list[TrendPoint]
    next: float | None = Field(description="The next `start`, or null at the end.")


class LogEntry(BaseModel):
    at: datetime
    author: str
    action: Literal["confirm", "withdraw", "label_cluster", "withdraw_cluster", "set_limits", "acknowledge"]
    time: float = Field(description="How much of the recording had arrived.")
    details: dict[str, Any]


class LogPage(BaseModel):
    items: list[LogEntry]
    next: int | None = Field(description="The next `offset`, or null at the end.")


class ClusterRecord(BaseModel):
    id: int
    beats: list[int]
    count: int
    prototype: int = Field(description="Index of its most typical beat.")
    time: float = Field(description="Of that beat.")
    label: Label = Field(description="The commonest.")
    labels: dict[Label, int]
    confirmed: bool = Field(description="Whether it was labelled as a whole.")
    waveform: list[float]
    fs: float
    offset: float


class ClusterList(BaseModel):
    items: list[ClusterRecord]
    version: int = Field(description="Names this grouping: the number of beats when it was made.")


class Pending(BaseModel):
    state: Literal["pending"] = "pending"


class Session(BaseModel):
    name: str | None
    role: Role | None = Field(description="Null without a valid token.")
    tokens: bool = Field(description="Whether the service asks for tokens.")
