"""The convolutional network that reads a channel. Every 40 ms it gives the odds of a beat, and its time.

It sees 2 s back and 0.4 s ahead, and knows nothing of the patient.
"""

import numpy as np

from bedside.engine.kernel import lean_kernel
from bedside.engine.layers import ROWS, WIDTH, apply_layer
from bedside.stages.detect.filters import INPUTS, KEPT_TICKS, TICK_RATE, TICKS, WAVE_LAG

FRAME = 5  # ticks
FRAMES = TICKS // FRAME  # in a step
FIRST_SPAN = KEPT_TICKS + FRAME  # ticks that the first layer reads
TAPS = 3
DILATIONS = (1, 2, 4, 8, 14, 2)  # frames between the taps of each later layer
CENTRED = (True, True, True, False, False, True)  # the others look back only
AHEAD = sum(dilation for dilation, centred in zip(DILATIONS, CENTRED, strict=True) if centred)  # frames
ODDS, OFFSET = range(2)  # the outputs: natural log odds, and frames from here to the beat
MEMORY_STEPS = 7  # after which it has forgotten all
KEPT_OUTPUTS = 2  # frames of the step before, to find peaks across the border

# Each layer's frames follow those of the layer before, led by the old ones that the next layer reads.
OUTPUTS = sum((TAPS - 1) * dilation + FRAMES for dilation in DILATIONS) + FRAMES
ACTIVITY = (OUTPUTS + KEPT_OUTPUTS + FRAMES, WIDTH)
# How many frames of each later layer, from before a step, that step's outputs depend on.
_REACH = tuple(KEPT_OUTPUTS + (TAPS - 1) * sum(DILATIONS[layer + 1 :]) for layer in range(len(DILATIONS)))
_FIRST_WEIGHTS, _LATER_WEIGHTS = 1 + len(INPUTS) * FIRST_SPAN, 1 + TAPS * WIDTH


@lean_kernel
def frame_time(frame: float) -> float:
    """The moment, in seconds, that an output speaks of. Frames count from the start of the recording."""
    return ((frame - AHEAD) * FRAME - WAVE_LAG - KEPT_TICKS + (FIRST_SPAN - 1) / 2) / TICK_RATE


@lean_kernel
def read_step(weights: np.ndarray, inputs: np.ndarray, activity: np.ndarray, age: int) -> None:
    """Leaves the step's outputs in the last rows of `activity`.

    A step that lies `age` before the newest is taken only through the layers that the newest depends on.
    """
    start = 0
    for dilation in DILATIONS:
        _keep(activity[start:], (TAPS - 1) * dilation)
        start += (TAPS - 1) * dilation + FRAMES
    _keep(activity[OUTPUTS:], KEPT_OUTPUTS)

    start, newest = 0, (TAPS - 1) * DILATIONS[0]
    for frame in range(0, FRAMES, ROWS):
        window = FRAME, len(INPUTS), KEPT_TICKS + TICKS, FIRST_SPAN
        apply_layer(inputs.reshape(-1)[frame * FRAME :], window, weights, 0.0, activity[newest + frame :])
    weights = weights[_FIRST_WEIGHTS:]
    for layer in range(len(DILATIONS)):
        if (age - 1) * FRAMES >= _REACH[layer]:
            return
        following = newest + FRAMES
        newest = following + ((TAPS - 1) * DILATIONS[layer + 1] if layer + 1 < len(DILATIONS) else 0)
        for frame in range(0, FRAMES, ROWS):
            window = WIDTH, TAPS, DILATIONS[layer] * WIDTH, WIDTH
            apply_layer(activity[start + frame :], window, weights, 0.0, activity[newest + frame :])
        start, weights = following, weights[_LATER_WEIGHTS:]
    for frame in range(0, FRAMES, ROWS):
        out = activity[OUTPUTS + KEPT_OUTPUTS + frame :]
        apply_layer(activity[start + frame :], (WIDTH, 1, 0, WIDTH), weights, -np.inf, out)


@lean_kernel
def _keep(frames: np.ndarray, count: int) -> None:
    for frame in range(count):
        for unit in range(WIDTH):
            frames[frame, unit] = frames[frame + FRAMES, unit]
