import numpy as np
import pytest
import wfdb
from scipy.signal import find_peaks

from bedside.pressures import beat_pressures, typical_pressure

FS = 125


def sawtooth(times, delay, feet, peaks):
    """A wave that rises in 80 ms from each foot to its peak, and falls straight to the next foot."""
    corners = np.column_stack([times + delay, times + delay + 0.08]).ravel()
    return np.interp(np.arange((times[-1] + 1) * FS) / FS, corners, np.column_stack([feet, peaks]).ravel())


@pytest.mark.parametrize(
    ("rr", "delay"), [(1.6, 0.2), (0.8, 0.104), (0.8, 0.32), (0.32, 0.16), (0.32, 0.248)]
)
def test_each_beat_gets_its_own_waves_figures(rr, delay):
    random, times = np.random.default_rng(0), 1.6 + rr * np.arange(20)
    feet, peaks = random.uniform(60, 80, 20), random.uniform(110, 140, 20)
    found = beat_pressures(sawtooth(times, delay, feet, peaks), FS, times)[1:]
    assert [each.beat for each in found] == list(range(1, 19))
    means = (0.08 * (feet + peaks)[:-1] + (rr - 0.08) * (peaks[:-1] + feet[1:])) / (2 * rr)
    true = np.column_stack([peaks[:-1], feet[:-1], means])[1:]
    np.testing.assert_allclose([each[1:] for each in found], true, atol=0.3)


def test_a_beat_before_a_pause_or_with_a_missing_sample_has_none():
    times = np.array([1.0, 2, 3, 4, 5, 10, 11])
    wave = sawtooth(times, 0.2, [70] * 7, [120] * 7)
    wave[round(2.9 * FS)] = np.nan
    assert [each.beat for each in beat_pressures(wave, FS, times)] == [0, 2, 3, 5]
    assert beat_pressures(wave[:0], FS, times) == beat_pressures(wave, FS, times[:0]) == []


def test_without_beats_there_is_only_a_mean():
    assert typical_pressure([], np.repeat([90.0, 15.0], 2 * FS), FS) == {
        "systolic": None,
        "diastolic": None,
        "mean": 15,
    }
    assert typical_pressure([], np.full(FS, np.nan), FS) is None


def test_a_real_wave_agrees_with_its_peaks_and_troughs(data):
    path = str(data / "challenge2014-set-p" / "103")
    wave, times = (
        wfdb.rdrecord(path, channel_names=["BP"]).p_signal[:, 0],
        wfdb.rdann(path, "atr").sample / 250,
    )
    found = np.array(beat_pressures(wave, 250, times))
    assert len(found) >= len(times) - 3
    peaks = find_peaks(wave, prominence=15, distance=75)[0]
    own = peaks[np.searchsorted(peaks, 250 * times[found[:, 0].astype(int)])]
    troughs = [wave[max(0, peak - 75) : peak].min() for peak in own]
    assert np.mean(np.abs(found[:, 1:3] - np.column_stack([wave[own], troughs])) < 1) > 0.99
