"""Makes the held samples into new steps: resamples them, and judges their integrity."""

import numpy as np

from bedside.engine.chain import ATTEND, GO_ON, WAIT, WAIT_WITH_BEATS
from bedside.engine.kernel import kernel, routine_kernel
from bedside.engine.routine import Held
from bedside.engine.signals import MISSING, extend
from bedside.engine.span import open_steps
from bedside.engine.timing import STEP
from bedside.stages.condition.holding import whole_steps
from bedside.stages.condition.integrity import integrity
from bedside.stages.condition.resample import resample


@routine_kernel
def advance(own: Held, spans: Held) -> int:
    """Stops for Python when the span's results must be collected first."""
    (inputs, values, missing, tables), span = own[0], spans[0]
    clock = span.clock[0]
    count = min(whole_steps(inputs) - clock.stop_step, len(span.outlook))
    if count <= 0:
        return WAIT_WITH_BEATS if span.counts[0].beats else WAIT
    if not open_steps(span, count):
        return ATTEND
    extend(clock, span.samples, span.ecg, span.quality, count)
    at = clock.first_step - clock.origin
    for row in range(len(inputs)):
        samples, quality = span.samples[row], span.quality[row]
        new = samples[at * STEP : (at + count) * STEP]
        _emit(inputs[row], values[row], missing[row], tables, clock.first_step, new, quality[at : at + count])
        if clock.first_step == 0:  # an offset must not look like a jump at the start
            for i in range(at * STEP):
                samples[i], quality[i // STEP] = new[0], MISSING
    return GO_ON


@kernel
def _emit(
    channel: np.recarray,
    held: np.ndarray,
    lost: np.ndarray,
    tables: np.ndarray,
    first: int,
    samples: np.ndarray,
    quality: np.ndarray,
) -> None:
    if not channel.analysed:
        for i in range(len(samples)):
            samples[i], quality[i // STEP] = 0, MISSING
        return
    resample(
        held, channel.origin, channel.ratio, tables[channel.table :], channel.taps, first * STEP, samples
    )
    for i in range(len(quality)):
        begin = int((first + i) * STEP * channel.ratio) - channel.origin
        stop = max(int((first + i + 1) * STEP * channel.ratio) - channel.origin, begin + 1)
        quality[i] = integrity(channel, held[begin:stop], lost[begin:stop])
    origin = min(int((first + len(quality)) * STEP * channel.ratio) - channel.taps, channel.received)
    kept, kept_lost = held[origin - channel.origin :], lost[origin - channel.origin :]
    for i in range(channel.received - origin):
        held[i], lost[i] = kept[i], kept_lost[i]
    channel.origin = origin
