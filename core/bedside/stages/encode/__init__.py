"""Integrate-and-fire encoding of the first shape lead (Alvarado et al. 2012).

The threshold is in millivolts, so a lead whose size no ECG has is first scaled to an ordinary one.
"""

import numpy as np

from bedside.engine.chain import GO_ON
from bedside.engine.kernel import routine_kernel
from bedside.engine.routine import Held, Routine
from bedside.engine.scratch import scratch
from bedside.engine.signals import ECG_LAG
from bedside.engine.snapshot import State
from bedside.engine.span import Span, newest
from bedside.engine.stage import Stage
from bedside.engine.timing import HISTORY, RATE, STEP
from bedside.stages.encode.fire import NEURON, THRESHOLD, bin_pulses, fire

LOWEST_MV, HIGHEST_MV = 0.02, 10.0  # QRS heights outside these mean that the units are wrong
CEILING_MV = 20.0  # not even an artefact is larger; this guards the rate before any beat is known
PEAK_DECAY = 0.9  # per step: spans the slowest rhythm
HEIGHT_STEP = 1.1  # the most that one beat changes the running QRS height by
QRS_REACH = RATE // 10  # samples either side of the R time

_RANGE = np.dtype([("peak", "<f8"), ("height", "<f8")])  # in the lead's own units; 0 until known


class Encoder(Stage):
    name, version = "encode", 1

    def __init__(self) -> None:
        self._state = {
            "neuron": np.zeros(1, NEURON),
            "range": np.zeros(1, _RANGE),
            "net": np.zeros(HISTORY, np.int8),
        }
        self.routines = [Routine(_encode, *self._state.values())]

    def learnt(self) -> State:
        return self._state

    def relearn(self, past: Span) -> None:
        self.process(Span(past.signals))


@routine_kernel
def _encode(own: Held, spans: Held) -> int:
    """Add the new steps' pulses, and fill the beats' `pulse_bins`."""
    (neuron, ranges, net), span = own[0], spans[0]
    clock, ecg, beats, pulses = span.clock[0], span.ecg, span.beats[newest(span)], span.pulses
    origin, duration, count = clock.origin * STEP - ECG_LAG, clock.duration, span.counts[0].pulses
    size, scaled, next_beat = ranges[0], scratch(STEP, np.float64), 0
    for step in range(clock.first_step, clock.stop_step if len(ecg) else 0):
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
    span.counts[0].pulses = count
    return GO_ON
