"""What the templates start from: the usual pulse delays, and the mean beat of stroke volume and EOG."""

from dataclasses import replace

import numpy as np

from bedside.stages.condition import Conditioner
from bedside.stages.detect.envelope import Envelopes
from bedside.stages.detect.matched import SPANS
from bedside.stages.detect.network import Model
from bedside.stages.detect.track import DETECT_RATE, MATCHED_TAPS
from studies import corpus
from studies.detection.examples import run
from studies.detection.scene import Scene, load_scene

SECONDS = 90.0


def _around_beats(scene: Scene, row: int, envelope: bool, before: int, length: int) -> np.ndarray:
    """A row per beat, of the channel's envelope or of its low-passed wave."""
    one = scene.cut(0, SECONDS).pick([row])
    conditioner, detector = Conditioner(one.channels), Envelopes(one.channels)
    conditioner.accept(one.signals, 0.0)
    conditioner.advance()
    detector.process(conditioner.signals)
    tape = detector.envelope if envelope else detector.wave
    ticks = np.rint(one.beats[(one.beats > 1) & (one.beats < one.seconds - 2)] * DETECT_RATE).astype(int)
    return tape.data[0, ticks[:, None] - tape.start + np.arange(-before, length - before)]


def fit_delays(scenes: list[Scene]) -> np.ndarray:
    fitted = []
    for kind in ("bp", "ppg"):
        means = [_around_beats(s, row, True, 0, 96).mean(axis=0) for s in scenes for row in s.rows(kind)]
        delays = np.array([np.argmax(mean) / DETECT_RATE for mean in means if mean.max() > 3 * mean.mean()])
        low, middle, high = np.percentile(delays, [16, 50, 84])
        fitted.append((middle, (high - low) / 2))
    return np.array(fitted, np.float32)


def fit_mean_beats(scenes: list[Scene]) -> np.ndarray:
    fitted = np.zeros((len(SPANS), MATCHED_TAPS), np.float32)
    for mean_beat, (kind, (taps, before)) in zip(fitted, SPANS.items(), strict=True):
        slopes = np.concatenate(
            [np.diff(_around_beats(s, row, False, before, taps + 1)) for s in scenes for row in s.rows(kind)]
        )
        mean_beat[:taps] = (slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-20)).mean(axis=0)
    return fitted


def model_labelled_scenes(model: Model) -> list[Scene]:
    """The 2015 challenge has the only pleth but no beat marks. Keep the records whose ECG leaves no doubt.

    The last minute, in which a monitor alarmed, is left out.
    """
    kept = []
    for name in corpus.names("challenge2015"):
        scene = load_scene(name).cut(0, 240)
        beats = run(scene.pick(scene.rows("ecg")), model)
        if (
            len(beats) > 120
            and np.mean(beats["confidence"] < 0.95) < 0.01
            and np.diff(beats["time"]).max() < 1.6
        ):
            kept.append(replace(scene, beats=beats["time"].copy()))
    return kept
