from dataclasses import dataclass

_DAY_S = 86_400.0


@dataclass(frozen=True)
class WorkerSettings:
    redis_url: str
    lease_seconds: float = 5.0  # with a heartbeat on top, a dead worker's beds move on within 10 s
    checkpoint_seconds: float = 60.0  # the most that a takeover must analyse again
    keep_samples: float = _DAY_S  # s; 0 is for ever
    keep_pulses: float = _DAY_S
    keep_beats: float = 7 * _DAY_S
    health_file: str | None = None
    archive: str = ""  # a folder or s3://bucket/prefix; empty for none
    in_memory: float = 600.0  # s for which data stays in the store before it goes there; 0 is for ever
    replicas: int = 0  # that must know of a change to the archive before it counts
