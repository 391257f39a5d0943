"""A recording as it stands."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
import orjson
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from bedside.channel import Channel
from bedside.engine.beat import BEAT, CLASSES
from bedside_store.keys import SUMMARY_FIELDS
from bedside_store.position import Position


@dataclass
class Spec:
    """What never changes."""

    bed: str
    channels: list[Channel]
    started_at: str  # ISO 8601
    alarm_limits: dict[str, Any]  # at the start; empty for the defaults
    beat_dtype: np.dtype = BEAT  # of this recording's stored beats

    def __post_init__(self) -> None:
        self.rates = [channel.fs for channel in self.channels]
        self.names = [channel.name for channel in self.channels]

    def pack(self) -> bytes:
        return orjson.dumps({**asdict(self), "beat_dtype": dtype_to_descr(self.beat_dtype)})

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        fields = orjson.loads(data)
        fields["channels"] = [Channel(**channel) for channel in fields["channels"]]
        dtype = descr_to_dtype(fields.pop("beat_dtype"))
        return cls(**fields, beat_dtype=BEAT if dtype == BEAT else dtype)


@dataclass
class Status:
    """What the worker rewrites with every commit."""

    seconds: float = 0.0  # analysed
    heart_rate: float | None = None
    quality: list[str] = field(default_factory=list)
    alarms: list[dict[str, Any]] = field(default_factory=list)  # those that last
    beats: int = 0
    counts: list[int] = field(default_factory=lambda: [0] * len(CLASSES))
    source: int | None = None  # channel of the last beat
    beat_time: float = 0.0  # of the last beat
    pulse_time: int = 0  # of the last pulse, µs
    library_version: int = 0
    marks_version: int = 0  # rises whenever a cluster is labelled
    taught: str = ""  # the labels that have ever been given
    surveyed: int = 0  # beats whose entries in the index were true at `surveyed_version`
    surveyed_version: int = 0

    @property
    def version(self) -> int:
        """Rises whenever past beats may have new labels or representatives."""
        return self.library_version + self.marks_version


class Summary:
    unreachable = False  # its part of the store is, and this is how it was last seen

    def __init__(self, recording: str, spec: Spec, now: int, values: list[Any]) -> None:
        self.id = recording
        self.spec = spec
        self.now = now  # ms, by the store's clock
        self._fields = fields = dict(zip(SUMMARY_FIELDS, values, strict=True))
        self.state: str = fields["state"].decode()
        self.position = Position.unpack(fields["position"])
        self.status = Status(**orjson.loads(fields["status"] or b"{}"))
        self.cursor: bytes = fields["cursor"]  # the last entry whose results are stored
        self.last: bytes = fields["last"]  # the last entry
        self.error: str | None = fields["error"] and fields["error"].decode()

    def number(self, name: str) -> int:
        return int(self._fields[name] or 0)

    def expired_before(self, what: str) -> float:
        return float(self._fields[f"{what}_expired"] or 0)

    @property
    def seconds_received(self) -> float:
        return self.position.seconds(self.spec.rates)

    @property
    def ended(self) -> bool:
        return self.state in ("closed", "failed")
