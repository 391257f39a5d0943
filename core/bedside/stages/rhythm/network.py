"""A small convolutional network that reads one lead as it arrives, and needs no beats.

Every 40 ms it gives five log odds, from the last 5 s and from nothing later. The lead is divided by its own
recent size, so the units do not matter.
"""

import numpy as np

from bedside.engine.causal import apply_layers, past_size
from bedside.engine.kernel import kernel
from bedside.engine.layers import ROWS, WIDTH, apply_layer
from bedside.engine.timing import RATE, STEP
from bedside.stages.rhythm.waves import smoothed

OUTPUTS = (
    "complex",  # a QRS complex came SEEN_AFTER_S ago
    "ventricular",  # the latest was ventricular
    "run",  # it was at least the fourth of a fast run of such, or the ventricles fibrillate
    "fibrillation",  # or flutter
    "unreadable",
)
QRS, WIDE, RUN, FIBRILLATING, UNREADABLE = range(len(OUTPUTS))
SEEN_AFTER_S = 0.2
ROW = 10  # analysis samples from one output to the next
ROW_S, STEP_ROWS = ROW / RATE, STEP // ROW

INPUTS = ("over_recent_size", "over_lasting_size")
_THINNING = 2  # the network reads every second sample
_PER_ROW = ROW // _THINNING
ROW_INPUTS = _PER_ROW * len(INPUTS)
FIRST_SPAN = 4 * ROW_INPUTS  # values that the first layer reads
DILATIONS = (1, 2, 4, 8, 16, 28, 2)

_BASELINE_RATE = 0.04  # per sample read: 0.8 Hz
_RECENT_RATE, _LASTING_RATE = 0.03, 0.004  # per row: 1.3 s and 10 s
_GREATEST_RISE = 4.0  # an artefact counts towards the lasting size as no more than this many times it
_KNEE = 4.0  # sizes at which an input is halfway to its bound
_TINY = 1e-20

_KEPT_INPUTS = FIRST_SPAN - ROW_INPUTS
_LAYERS = np.array(DILATIONS)
SCRATCH = STEP_ROWS * (WIDTH + ROW_INPUTS) + _KEPT_INPUTS

SCALE = np.dtype(
    [("rows", "<i8"), ("baseline", "<f8"), ("recent_size", "<f8"), ("lasting_size", "<f8")], align=True
)
READER = np.dtype(
    [("scale", SCALE), ("inputs", "<f4", (_KEPT_INPUTS,)), ("past", "<f4", (past_size(DILATIONS),))],
    align=True,
)


@kernel
def scale_row(scale: np.recarray, lead: np.ndarray, stop: int, inputs: np.ndarray) -> None:
    """Fill `inputs` with those of the row that ends at column `stop`."""
    if scale.rows == 0:
        scale.baseline = smoothed(lead, stop - ROW + _THINNING)
    scale.rows += 1
    size = _TINY
    for i in range(_PER_ROW):
        height = smoothed(lead, stop - ROW + _THINNING * (i + 1)) - scale.baseline
        scale.baseline += _BASELINE_RATE * height
        inputs[2 * i], size = height, size + abs(height) / _PER_ROW
    scale.recent_size += max(_RECENT_RATE, 1 / scale.rows) * (size - scale.recent_size)
    size = scale.recent_size
    if scale.rows * _RECENT_RATE < 1 or scale.lasting_size < 1e-3 * size:
        scale.lasting_size = size
    size = min(size, _GREATEST_RISE * scale.lasting_size)
    scale.lasting_size += max(_LASTING_RATE, 1 / scale.rows) * (size - scale.lasting_size)
    for i in range(_PER_ROW):
        height = inputs[2 * i]
        inputs[2 * i] = _KNEE * height / (abs(height) + _KNEE * scale.recent_size)
        inputs[2 * i + 1] = _KNEE * height / (abs(height) + _KNEE * scale.lasting_size)


@kernel
def read_step(
    reader: np.recarray, lead: np.ndarray, stop: int, weights: np.ndarray, scratch: np.ndarray
) -> None:
    """Leave a row of WIDTH outputs in `scratch` for each row of the step that ends at column `stop`."""
    room = scratch[STEP_ROWS * WIDTH :]
    if reader.scale.rows == 0:
        reader.inputs[:] = 0
        reader.past[:] = 0
    for row in range(STEP_ROWS):
        scale_row(reader.scale, lead, stop - STEP + (row + 1) * ROW, room[_KEPT_INPUTS + row * ROW_INPUTS :])
    for i in range(_KEPT_INPUTS):
        room[i], reader.inputs[i] = reader.inputs[i], room[STEP_ROWS * ROW_INPUTS + i]
    for row in range(0, STEP_ROWS, ROWS):
        apply_layer(
            room[row * ROW_INPUTS :], (ROW_INPUTS, 1, 0, FIRST_SPAN), weights, 0.0, scratch[row * WIDTH :]
        )
    apply_layers(scratch, STEP_ROWS, reader.past[:], _LAYERS, weights[1 + FIRST_SPAN :], len(_LAYERS))
