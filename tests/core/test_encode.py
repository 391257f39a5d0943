import numpy as np
import pytest
import wfdb

from bedside import Channel, Monitor
from bedside.stages.encode.fire import LEAK, REFRACTORY_S, THRESHOLD
from bedside_clients.simulator import Patient
from studies.papers.encoding import encode

NO_BEATS = np.zeros(0)


def analyse(channels, samples):
    monitor = Monitor(channels)
    updates = monitor.feed(samples), monitor.flush()
    return np.concatenate([u.pulses for u in updates]), np.concatenate([u.packed for u in updates])


@pytest.mark.parametrize("fs", [100, 360, 2000])
@pytest.mark.parametrize("level", [0.06, -0.4, 3.0])
def test_a_steady_input_fires_at_the_period_that_the_equation_gives(level, fs):
    pulses, _ = encode(np.full(fs, level), fs, NO_BEATS)
    charging = -np.log(1 - LEAK * THRESHOLD / abs(level)) / LEAK
    np.testing.assert_allclose(np.diff(pulses["time"][5:]), charging + REFRACTORY_S, rtol=1e-6)
    assert set(pulses["sign"]) == {np.sign(level)}


def test_an_input_that_the_leak_outruns_never_fires():
    assert len(encode(np.full(1000, 0.049), 250, NO_BEATS)[0]) == 0


def test_bins_count_signed_pulses_around_the_beat():
    signal = np.zeros(1000)
    signal[497:501], signal[558:562] = 1.0, -0.5
    pulses, bins = encode(signal, 250, np.array([2.0]))
    assert np.flatnonzero(bins[0]).tolist() == [8, 15]
    assert (bins[0, 8], bins[0, 15]) == ((pulses["sign"] > 0).sum(), -(pulses["sign"] < 0).sum())
    np.testing.assert_array_equal(encode(signal, 250, np.array([2.0]), signed=False)[1], np.abs(bins))


def test_the_monitor_bins_the_pulses_that_it_reports():
    patient = Patient("ectopic", signals=("ECG",))
    pulses, beats = analyse(patient.channels, patient.read(40))
    assert len(beats) > 30
    assert (np.diff(pulses["time"]) >= 0).all() and 0 <= pulses["time"][0] < pulses["time"][-1] <= 40
    for beat in beats:
        edges = (np.ceil((beat["time"] - 0.3 + 0.035 * np.arange(21)) * 250) - 0.5) / 250
        expected = np.histogram(pulses["time"], edges, weights=pulses["sign"].astype(int))[0]
        assert np.abs(np.cumsum(beat["pulse_bins"] - expected)).max() <= 4  # a sample on a bin's edge


@pytest.mark.parametrize("factor", [1e-3, 200, 1e3])
def test_wrong_units_leave_the_pulse_rate_ordinary(factor):
    patient = Patient("normal", signals=("ECG",))
    (ecg,) = patient.read(60)
    right, wrong = (analyse(patient.channels, [ecg * gain])[0]["time"] for gain in (1, factor))
    assert 0.5 < (wrong > 12).sum() / (right > 12).sum() < 2
    assert (wrong <= 12).sum() < 2 * (right <= 12).sum()


def test_no_ecg_gives_no_pulses():
    patient = Patient("normal", signals=("BP",))
    assert len(analyse(patient.channels, patient.read(20))[0]) == 0


@pytest.mark.parametrize(
    ("name", "published"), [("100", 40.59), ("103", 93.44), ("213", 327.8), ("222", 45.25)]
)
def test_pulse_rates_match_the_paper(data, name, published):
    record = wfdb.rdrecord(str(data / "mitdb" / name), channels=[0])
    pulses, _ = analyse([Channel("MLII", record.fs, "mV")], [record.p_signal[:, 0]])
    assert len(pulses) * record.fs / record.sig_len == pytest.approx(published, rel=0.05)
