"""Integrate-and-fire encoding of the first shape lead (Alvarado et al. 2012).

The threshold is in millivolts, so a lead whose size no ECG has is first scaled to an ordinary one.
"""

from collections.abc import Sequence

import numpy as np

from bedside.channel import Channel, shape_leads
from bedside.engine.beat import PULSE
from bedside.engine.kernel import kernel
from bedside.engine.signals import ECG_LAG
from bedside.engine.snapshot import State
from bedside.engine.stage import Span, Stage
from bedside.engine.timing import HISTORY, RATE, STEP, STEP_S
from bedside.stages.encode.fire import NEURON, THRESHOLD, bin_pulses, fire, most_pulses

LOWEST_MV, HIGHEST_MV = 0.02, 10.0  # QRS heights outside these mean that the units are wrong
CEILING_MV = 20.0  # not even an artefact is larger; this guards the rate before any beat is known
PEAK_DECAY = 0.9  # per step: spans the slowest rhythm
HEIGHT_STEP = 1.1  # the most that one beat changes the running QRS height by
QRS_REACH = RATE // 10  # samples either side of the R time

_RANGE = np.dtype([("peak", "<f8"), ("height", "<f8")])  # in the lead's own units; 0 until known
_MOST_PER_STEP = most_pulses(STEP_S)


class Encoder(Stage):
    name, version = "encode", 1

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._has_ecg = bool(shape_leads(channels))
        self._state = {
            "neuron": np.zeros(1, NEURON),
            "range": np.zeros(1, _RANGE),
            "net": np.zeros(HISTORY, np.int8),
        }

    def process(self, span: Span) -> None:
        """Add the new steps' pulses, and fill the beats' `pulse_bins`."""
        if not self._has_ecg:
            return
        signals, beats = span.signals, span.beats
        first, stop, tape = signals.first_step, signals.stop_step, signals.ecg
        room = bytearray((stop - first) * _MOST_PER_STEP * PULSE.itemsize)
        pulses = np.frombuffer(room, PULSE)
        neuron, ranges, net = self._state.values()
        count = _encode_steps(
            neuron, ranges, net, tape.data, tape.start, first, stop, signals.duration, beats, pulses
        )
        span.pulses = np.frombuffer(room[: count * PULSE.itemsize], PULSE)

    def learnt(self) -> State:
        return self._state

    def relearn(self, past: Span) -> None:
        self.process(Span(past.signals))


@kernel
def _encode_steps(
    neuron: np.ndarray,
    ranges: np.ndarray,
    net: np.ndarray,
    ecg: np.ndarray,
    origin: int,
    first_step: int,
    stop_step: int,
    duration: float,
    beats: np.ndarray,
    pulses: np.ndarray,
) -> int:
    size = ranges[0]
    scaled = np.empty(STEP)
    count = next_beat = 0
    for step in range(first_step, stop_step):
        first = step * STEP - ECG_LAG
        peak = size["peak"] * PEAK_DECAY
        for i in range(STEP):
            scaled[i] = ecg[0, first - origin + i] if 0 <= first + i < duration * RATE - 0.5 else 0.0
            peak = max(peak, abs(scaled[i]))
        size["peak"] = peak
        height = size["height"]
        gain = 1.0 if height == 0 or LOWEST_MV <= height <= HIGHEST_MV else 1.0 / height
        if peak * gain > CEILING_MV:
            gain = 1.0 / peak
        if gain != 1.0:
            for i in range(STEP):
                scaled[i] *= gain
        count = fire(neuron[0], scaled, first, float(RATE), THRESHOLD, net, pulses, count)

        while next_beat < len(beats) and beats[next_beat]["step"] <= step:
            beat = beats[next_beat]
            next_beat += 1
            bin_pulses(net, float(RATE), beat["time"], beat["pulse_bins"])
            if beat["usable"] & 1:
                centre = int(beat["time"] * RATE) - origin
                height = 0.0
                for i in range(centre - QRS_REACH, centre + QRS_REACH):
                    height = max(height, abs(ecg[0, i]))
                known = size["height"]
                if known > 0:
                    height = min(max(height, known / HEIGHT_STEP), known * HEIGHT_STEP)
                size["height"] = height
    return count
