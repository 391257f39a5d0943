"""The recent signals of one bed, on the analysis clock: what conditioning gives the later stages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bedside.channel import Channel, shape_leads
from bedside.engine.kernel import kernel
from bedside.engine.records import fields_of
from bedside.engine.tape import Tape
from bedside.engine.timing import HISTORY_STEPS, STEP

QUALITIES = ("good", "noisy", "clipped", "flat", "missing")
GOOD, NOISY, CLIPPED, FLAT, MISSING = range(5)
STALLED = 5  # missing, since the analysis no longer waits for it

ECG_LAG = 2 * STEP  # samples by which `ecg` trails `samples`: the baseline's medians look ahead

# What the detector holds at the end of a step, in seconds. Alarms cannot wait for decided beats.
TAIL = 20
OUTLOOK = np.dtype(
    [
        ("decided_until", "<f8"),  # every beat before it has been reported
        ("seen_until", "<f8"),
        ("tail", "<f8", (TAIL,)),  # the best guess at the beats between the two, padded with NaN
    ]
)

CLOCK = np.dtype(
    [
        ("origin", "<i8"),  # the step in the tapes' first column
        ("first_step", "<i8"),
        ("stop_step", "<i8"),
        ("duration", "<f8"),  # s; finite once the recording has ended, when the steps beyond it are padding
    ]
)
_SLACK = 15  # steps at least for which the tapes have room, so that they seldom slide


class Signals:
    """Steps `first_step` up to `stop_step` are new. How many there are depends on the chunking, so at step
    `k` a stage reads `samples` only from `k * STEP - HISTORY` up to `(k + 1) * STEP`, and the others alike.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels, self.leads = channels, shape_leads(channels)
        self.clock = np.array([(-HISTORY_STEPS, 0, 0, np.inf)], CLOCK)
        self.now: Any = fields_of(self.clock)
        # A row per channel. ECG is in mV if its units can be believed. A missing sample repeats the last.
        self.samples = Tape(self.now, len(channels), STEP, np.float32)
        # A row per shape lead, less its baseline and mains.
        self.ecg = Tape(self.now, len(self.leads), STEP, np.float32, ECG_LAG)
        # A row per channel and a column per step: an index into QUALITIES, or STALLED.
        # A channel that is not analysed is MISSING throughout.
        self.quality = Tape(self.now, len(channels), 1, np.uint8)

    @property
    def first_step(self) -> int:
        return self.now.first_step

    @property
    def stop_step(self) -> int:
        return self.now.stop_step

    @property
    def duration(self) -> float:
        return self.now.duration

    def resize(self, steps: int) -> None:
        """Keep the history alone, with room for so many steps after it."""
        for tape in (self.samples, self.ecg, self.quality):
            tape.resize(max(steps, _SLACK))
        self.go_to(self.stop_step)

    def go_to(self, step: int) -> None:
        """Take what the tapes begin with for the history before a step."""
        self.now.origin, self.now.first_step, self.now.stop_step = step - HISTORY_STEPS, step, step

    def past(self) -> "Signals":
        """A copy in which all the history counts as new."""
        past, stop = Signals(self._channels), self.stop_step
        for tape, own in (past.samples, self.samples), (past.ecg, self.ecg), (past.quality, self.quality):
            tape.data = np.pad(own.recent(), ((0, 0), (own.history, 0)), "edge")
        past.clock[0] = stop - 2 * HISTORY_STEPS, max(stop - HISTORY_STEPS, 0), stop, self.duration
        return past


NO_SIGNALS = Signals([])


@kernel
def extend(clock: np.recarray, samples: np.ndarray, ecg: np.ndarray, quality: np.ndarray, steps: int) -> None:
    """Make so many more steps the new ones. They are still to be written."""
    if clock.stop_step + steps - clock.origin > quality.shape[1]:
        by = clock.stop_step - HISTORY_STEPS - clock.origin
        _slide(samples, by * STEP, HISTORY_STEPS * STEP)
        _slide(ecg, by * STEP, HISTORY_STEPS * STEP)
        _slide(quality, by, HISTORY_STEPS)
        clock.origin += by
    clock.first_step, clock.stop_step = clock.stop_step, clock.stop_step + steps


@kernel
def _slide(tape: np.ndarray, by: int, count: int) -> None:
    for row in range(len(tape)):
        kept, start = tape[row, by:], tape[row]
        for i in range(count):
            start[i] = kept[i]
