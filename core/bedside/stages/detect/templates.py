"""A channel's statistical templates (after Bass 2015), which follow the beats that fusion accepts."""

import math

import numpy as np

from bedside.engine.kernel import lean_reduction
from bedside.stages.detect.track import SHAPE, TEMPLATES, TIMINGS

RATE_PER_BEAT = 0.08
SHARE_RATE = 0.02  # per beat, so that an ectopic shape is remembered for a minute or two
SAME_SHAPE = 0.75  # correlation
LEVEL_RANGE = 1.5  # one beat can move the level by so much, since an artefact may be a hundred times taller


@lean_reduction
def learn(track: np.recarray, found: np.recarray, weight: float) -> None:
    """Take in a candidate that turned out to be a beat, with a weight from 0 to 1."""
    first = track.learnt == 0
    track.learnt = min(track.learnt + weight, 100.0)
    rate = max(RATE_PER_BEAT * weight, weight / track.learnt)
    if first:
        track.level = found.height
    ratio = found.height / track.level
    track.level *= min(max(ratio ** (2 * rate if rate < 0.5 else 1.0), 1 / LEVEL_RANGE), LEVEL_RANGE)
    track.polarity += 0.5 * rate * (found.sign - track.polarity)
    track.likeness += rate * (found.likeness - track.likeness)
    for k in range(TIMINGS):
        error = found.timing[k] - track.timing_mean[k]
        track.timing_mean[k] += rate * error
        track.timing_spread[k] += rate * (abs(error) - track.timing_spread[k])
    _learn_shape(track, found, weight)


@lean_reduction
def _learn_shape(track: np.recarray, found: np.recarray, weight: float) -> None:
    shares, levels, slopes = track.template_share, track.template_level, found["shape"]
    # Matched afresh, since the templates may have moved since the candidate was scored.
    best, likeness = 0, np.float32(-1)
    for k in range(TEMPLATES):
        total = np.float32(0)
        for i in range(SHAPE):
            total += track.templates[k, i] * slopes[i]
        if total > likeness and likeness < SAME_SHAPE:
            best, likeness = k, total
    if likeness < SAME_SHAPE:
        best = TEMPLATES - 1
        shares[best] = 0
    gained = max(SHARE_RATE * weight, weight / (track.learnt + 2))
    for k in range(TEMPLATES):
        shares[k] = shares[k] * (1 - gained) + 1e-9
    shares[best] += gained
    rate = np.float32(max(RATE_PER_BEAT * weight, gained / shares[best]))
    levels[best] += rate * (found.height - levels[best])
    template, energy = track.templates[best], np.float32(1e-12)
    for i in range(SHAPE):
        template[i] += rate * (slopes[i] - template[i])
        energy += template[i] * template[i]
    for i in range(SHAPE):
        template[i] /= math.sqrt(energy)
    # The commonest shape stays first.
    while best > 0 and shares[best] > shares[best - 1]:
        shares[best], shares[best - 1] = shares[best - 1], shares[best]
        levels[best], levels[best - 1] = levels[best - 1], levels[best]
        here, above = track.templates[best], track.templates[best - 1]
        for i in range(SHAPE):
            here[i], above[i] = above[i], here[i]
        best -= 1
