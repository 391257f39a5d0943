"""Heart rate and alarms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bedside.channel import Channel
from bedside.errors import InputError
from bedside.results import Alarm
from bedside.signals import Signals
from bedside.snapshot import Stateful


@dataclass(frozen=True)
class AlarmLimits:
    asystole_seconds: float = 4.0
    bradycardia_bpm: float = 40.0
    bradycardia_beats: int = 5
    tachycardia_bpm: float = 140.0
    tachycardia_beats: int = 17
    ventricular_tachycardia_bpm: float = 100.0
    ventricular_tachycardia_beats: int = 5
    fibrillation_seconds: float = 4.0

    @classmethod
    def preset(cls, name: str) -> "AlarmLimits":
        if name not in ("adult", "neonatal"):
            raise InputError(f"the preset is {name!r}; use adult or neonatal")
        return cls() if name == "adult" else replace(cls(), bradycardia_bpm=100.0, tachycardia_bpm=200.0)


class Rhythm(Stateful):
    def __init__(self, channels: Sequence[Channel], limits: AlarmLimits) -> None:
        self.state = {}
        self.limits = limits
        self.heart_rate: float | None = None

    def process(self, signals: Signals, beats: np.ndarray, decided_until: np.ndarray) -> list[Alarm]:
        """Return the alarms that began or ended.

        At the end of new step `i`, every beat before `decided_until[i]` seconds has been reported.
        """
        return []

    def finish(self, signals: Signals) -> list[Alarm]:
        return []

    def active(self) -> list[Alarm]:
        return []
