"""The recent signals of one bed, on the analysis clock: what conditioning gives the later stages."""

import copy
from collections.abc import Sequence

import numpy as np

from bedside.channel import Channel, shape_leads
from bedside.engine.tape import Tape
from bedside.engine.timing import HISTORY, STEP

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
NO_OUTLOOK = np.zeros(0, OUTLOOK)


class Signals:
    """Steps `first_step` up to `stop_step` are new. How many there are depends on the chunking, so at step
    `k` a stage reads `samples` only from `k * STEP - HISTORY` up to `(k + 1) * STEP`, and the others alike.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.leads = shape_leads(channels)
        # A row per channel. ECG is in mV if its units can be believed. A missing sample repeats the last.
        self.samples = Tape(len(channels), HISTORY)
        # A row per shape lead, less its baseline and mains.
        self.ecg = Tape(len(self.leads), HISTORY, end=-ECG_LAG)
        # A row per channel and a column per step: an index into QUALITIES, or STALLED.
        # A channel that is not analysed is MISSING throughout.
        self.quality = Tape(len(channels), HISTORY // STEP, np.uint8)
        self.first_step = 0
        # Seconds; finite once the recording has ended, when the steps beyond it are padding.
        self.duration = np.inf

    @property
    def stop_step(self) -> int:
        return self.quality.end

    def past(self) -> "Signals":
        """A copy in which all the history counts as new."""
        past = copy.copy(self)
        past.samples, past.ecg, past.quality = (
            tape.doubled() for tape in (self.samples, self.ecg, self.quality)
        )
        past.first_step = max(self.stop_step - HISTORY // STEP, 0)
        return past
