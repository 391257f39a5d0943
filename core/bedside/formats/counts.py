"""Samples as whole counts, which is how converters make them and how files keep them best."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bedside.channel import Channel

LARGEST_COUNT = 2**31 - 1

_DECIMAL_GAINS = [10.0**digits for digits in range(10)]
_GAIN_DIGITS = 8  # significant ones, at most, in a gain that is worked out from the samples


@dataclass(frozen=True)
class Scale:
    """A count stands for `(count - baseline) / gain` units."""

    gain: float
    baseline: float = 0.0

    def counts(self, samples: np.ndarray) -> np.ndarray:
        return np.rint(samples * self.gain + self.baseline)

    def samples(self, counts: np.ndarray) -> np.ndarray:
        return (counts - self.baseline) / self.gain

    def is_exact(self, levels: np.ndarray) -> bool:
        """Whether counts give the samples back, in single precision if that is all that they have."""
        back = self.samples(self.counts(levels))
        return bool(np.array_equal(back.astype(np.float32) if is_single(levels) else back, levels))


def is_single(levels: np.ndarray) -> bool:
    return bool(np.array_equal(levels.astype(np.float32), levels))


def levels_of(samples: np.ndarray) -> np.ndarray:
    """The distinct values, in order."""
    return np.unique(samples[np.isfinite(samples)]).astype(float)


def likely_scales(levels: np.ndarray, channel: Channel) -> Iterator[Scale]:
    """The device's own, then one that the spacing of the levels suggests, then those of decimal places."""
    if channel.gain or channel.baseline:
        yield Scale(channel.gain or 1.0, channel.baseline or 0.0)
    if len(levels) > 2:
        steps = np.diff(levels)
        single_steps = steps[steps < 1.5 * steps.min()]
        gains = dict.fromkeys(float(f"{1 / single_steps.mean():.{n}e}") for n in range(_GAIN_DIGITS))
        yield from (Scale(gain) for gain in gains if gain < _DECIMAL_GAINS[-1])
    yield from map(Scale, _DECIMAL_GAINS)


def exact_scale(levels: np.ndarray, channel: Channel) -> Scale | None:
    return next((scale for scale in likely_scales(levels, channel) if scale.is_exact(levels)), None)
