"""The rhythm stage of a Monitor: it holds the state, runs the steps and words the alarms."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bedside.channel import Channel
from bedside.engine.signals import Signals
from bedside.engine.snapshot import Stateful
from bedside.errors import InputError
from bedside.results import Alarm
from bedside.stages.rhythm.limits import AlarmLimits
from bedside.stages.rhythm.state import ALARM, KINDS, LEAD_OFF, LONG_AGO, MEMORY, WITNESS
from bedside.stages.rhythm.steps import EVENTS_PER_STEP, run_steps
from bedside.stages.rhythm.ventricular import EXAMPLE
from bedside.stages.rhythm.witnesses import TRUSTED

MODEL_PATH = Path(__file__).with_name("model.npz")
MIN_PULSE_FS = 20.0  # Hz; a slower channel is a trend, not a pulse
NO_EXAMPLES = np.zeros(0, EXAMPLE)

# What an alarm's `value` and `limit` are called in its evidence.
_RATE = ("rate_bpm", "limit_bpm")
_DURATION = ("seconds", "limit_seconds")
_WORDS = {
    "asystole": _DURATION,
    "ventricular_fibrillation": ("frequency_hz", "limit_seconds"),
    "ventricular_tachycardia": _RATE,
    "bradycardia": _RATE,
    "tachycardia": _RATE,
    "lead_off": _DURATION,
    "noise": _DURATION,
}


@cache
def shipped_weights() -> tuple[np.ndarray, np.ndarray]:
    with np.load(MODEL_PATH) as saved:
        return saved["fibrillation"], saved["run"]


class Rhythm(Stateful):
    def __init__(self, channels: Sequence[Channel], limits: AlarmLimits) -> None:
        self._names = [channel.name for channel in channels]
        # Leads come first, so the first witness tells whether the bed has any.
        leads = [i for i, channel in enumerate(channels) if channel.kind == "ecg"]
        pulses = [
            i
            for i, channel in enumerate(channels)
            if channel.kind in ("bp", "ppg", "sv") and channel.fs >= MIN_PULSE_FS
        ]
        faint = [i for i, channel in enumerate(channels) if channel.kind == "eog"]
        rows = leads + pulses + faint
        self._witnesses = np.zeros(len(rows), WITNESS)
        self._witnesses["channel"] = rows
        self._witnesses["is_lead"], self._witnesses["is_pulse"] = np.isin(rows, leads), np.isin(rows, pulses)
        self._witnesses["trust"] = TRUSTED
        self._witnesses["beat_at"] = LONG_AGO
        self._witnesses["odds"] = math.nan
        self._memory = np.zeros(1, MEMORY)
        self._alarms = self._memory["alarms"][0]
        self._alarms["kind"] = range(len(KINDS))
        self._alarms["confirmed"] = LONG_AGO
        self._active = self._alarms["active"]
        self._rate = self._memory["heart"]["rate"]
        self._rate[0] = math.nan
        self._events = np.zeros(EVENTS_PER_STEP, ALARM)
        self.state = {"memory": self._memory, "witnesses": self._witnesses}
        self.limits = limits
        # For training: other weights to use, and room for the runs that are judged.
        self.weights = shipped_weights()
        self.examples = NO_EXAMPLES

    @property
    def limits(self) -> AlarmLimits:
        return AlarmLimits(*self._memory["limits"][0].item())

    @limits.setter
    def limits(self, limits: AlarmLimits) -> None:
        if not isinstance(limits, AlarmLimits):
            raise InputError(f"the alarm limits must be a bedside.AlarmLimits, not {type(limits).__name__}")
        self._memory["limits"] = astuple(limits)

    @property
    def heart_rate(self) -> float | None:
        rate = self._rate.item()
        return None if math.isnan(rate) else round(rate, 1)

    def process(self, signals: Signals, beats: np.ndarray, outlook: np.ndarray) -> list[Alarm]:
        """Return the alarms that began or ended. `outlook` is fusion's, one for each new step."""
        events = self._events if len(outlook) == 1 else np.empty(EVENTS_PER_STEP * len(outlook), ALARM)
        samples, quality = signals.samples, signals.quality
        count = run_steps(
            self._memory, self._witnesses, samples.data, samples.start, quality.data, quality.start,
            signals.first_step, signals.duration, beats, outlook, *self.weights, events, self.examples,
        )  # fmt: skip
        return [self._describe(event) for event in events[:count]] if count else []

    def finish(self, signals: Signals) -> list[Alarm]:
        """End every alarm."""
        lasting = self._lasting()
        for alarm in lasting:
            alarm["active"], alarm["ended"] = (
                False,
                max(alarm["start"], min(alarm["until"], signals.duration)),
            )
        return [self._describe(alarm) for alarm in lasting]

    def active(self) -> list[Alarm]:
        return [self._describe(alarm) for alarm in self._lasting()]

    def _lasting(self) -> list[np.void]:
        return [self._alarms[kind] for kind in self._active.nonzero()[0]]

    def _describe(self, alarm: np.void) -> Alarm:
        kind, channels = KINDS[alarm["kind"]], int(alarm["channels"])
        value, limit = _WORDS[kind]
        evidence: dict[str, Any] = {value: round(float(alarm["value"]), 1), limit: float(alarm["limit"])}
        if alarm["beats"]:
            evidence["beats"] = int(alarm["beats"])
        if not math.isnan(alarm["odds"]):
            evidence["probability"] = round(1 / (1 + math.exp(-alarm["odds"])), 2)
        evidence["channels"] = [name for i, name in enumerate(self._names) if channels >> i & 1]
        return Alarm(
            id=int(alarm["id"]),
            kind=kind,
            start=round(float(alarm["start"]), 3),
            end=None if alarm["active"] else round(float(alarm["ended"]), 3),
            raised=round(float(alarm["raised"]), 3),
            technical=bool(alarm["kind"] >= LEAD_OFF),
            evidence=evidence,
        )
