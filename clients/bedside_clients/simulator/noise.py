"""What the electrodes pick up besides beats."""

from functools import lru_cache

import numpy as np

LOOP = 127.0  # s; noise repeats after this long, out of step with breaths and episodes


@lru_cache(maxsize=32)
def _loop(low: float, high: float, fs: float) -> np.ndarray:
    """Shared by all patients, since drawing noise would cost more than the rest of the simulation."""
    count = round(LOOP * fs)
    spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(count))
    frequency = np.fft.rfftfreq(count, 1 / fs)
    spectrum[(frequency < low) | (frequency > high)] = 0
    noise = np.fft.irfft(spectrum, count)
    return np.tile(noise / noise.std(), 2)


def band_noise(low: float, high: float, fs: float, first: int, count: int) -> np.ndarray:
    """Samples `first` onward of a noise of unit RMS between `low` and `high` Hz. Do not write to them."""
    loop = _loop(low, high, fs)
    first %= len(loop) // 2
    return loop[first : first + count]


def fibrillation(time: np.ndarray, hertz: float) -> np.ndarray:
    """Waves of about unit height whose rate and size wander."""
    turn = 2 * np.pi * time
    phase = hertz * turn + 1.6 * np.sin(0.37 * turn) + 0.9 * np.sin(0.91 * turn)
    size = 1 + 0.3 * np.sin(0.29 * turn) + 0.2 * np.sin(0.73 * turn)
    return size * (np.sin(phase) + 0.2 * np.sin(2 * phase + 0.6 * turn))
