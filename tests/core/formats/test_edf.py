from datetime import date, datetime, time

import edfio
import numpy as np
import pytest

from bedside.errors import InputError
from bedside.formats import open_record
from bedside.formats.read import edf
from tests.core.formats.samples import FS, simulated_ecg, whole, write_edf

ECG = simulated_ecg(8)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(edf, "BLOCK_SAMPLES", 2500)


@pytest.mark.parametrize(
    ("name", "annotations", "format"),
    [
        ("r.edf", None, "EDF"),
        ("r.EDF", [], "EDF+"),
        ("r.bdf", None, "BDF"),
        ("r.bdf", [], "BDF+"),
        ("r", [], "EDF+"),
    ],
)
def test_every_flavour_gives_the_same_samples(tmp_path, name, annotations, format):
    start = {"recording": edfio.Recording(startdate=date(2024, 2, 1)), "starttime": time(8, 30)}
    source = open_record(write_edf(tmp_path / name, ECG, annotations=annotations, **start))
    assert (source.format, source.seconds, source.started_at) == (format, 8, datetime(2024, 2, 1, 8, 30))
    np.testing.assert_allclose(np.transpose(whole(source)), ECG, atol=1e-6)


@pytest.mark.parametrize("name", ["r.edf", "r.bdf"])
def test_an_interrupted_recording_has_gaps(tmp_path, name):
    path = write_edf(tmp_path / name, ECG[: 5 * FS], annotations=[])
    data = path.read_bytes().replace(b"DF+C", b"DF+D")
    for old, new in ((4, 9), (3, 8), (2, 4)):
        data = data.replace(b"+%d\x14\x14" % old, b"+%d\x14\x14" % new)
    path.write_bytes(data)
    source = open_record(path)
    assert [(chunk.gap, chunk.end) for chunk in source.chunks(60)] == [(0, 2), (2, 5), (3, 10)]
    np.testing.assert_allclose(whole(source)[0][8 * FS :], ECG[3 * FS : 5 * FS, 0], atol=1e-6)


def test_a_sleep_montage_keeps_its_rates_and_its_one_ecg(tmp_path):
    montage = [(f"C{n}-A2", 200, "uV") for n in range(70)] + [
        ("Chin", 200, "uV"),
        ("EKG", 500, "uV"),
        ("Pleth", 25, ""),
    ]
    signals = [
        edfio.EdfSignal(np.arange(fs * 2.0), fs, label=n, physical_dimension=u) for n, fs, u in montage
    ]
    edfio.Edf(signals).write(path := tmp_path / "night.edf")
    path.write_bytes(path.read_bytes().replace(b"uV ", b"\xb5V "))
    source = open_record(path)
    useful = [(c.name, c.kind, c.fs, c.units) for c in source.channels if c.kind != "other"]
    assert useful == [("EKG", "ecg", 500, "µV"), ("Pleth", "ppg", 25, None)]
    assert "only 64 of 73 channels" in source.describe() and source.started_at is None


def test_a_file_that_was_never_closed_is_read_to_its_last_whole_record(tmp_path):
    data = (path := write_edf(tmp_path / "r.edf", ECG)).read_bytes()
    path.write_bytes(data[:236] + b"-1      " + data[244:-100])
    assert open_record(path).seconds == 7


@pytest.mark.parametrize(
    ("kept", "message"),
    [(-100, "cut off: it holds 7 of the 8"), (300, "inside its header"), (0, "not a valid EDF")],
)
def test_a_cut_off_file_is_named(tmp_path, kept, message):
    path = write_edf(tmp_path / "r.edf", ECG)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=message):
        open_record(path)


def with_fields(path, **fields):
    """Rewrites fields of the header: the length of a record, or the limits of the first of two signals."""
    places = {"seconds": 244, "bottom": 464, "top": 480, "low": 496, "high": 512, "samples": 688}
    data = bytearray(path.read_bytes())
    for name, text in fields.items():
        data[places[name] : places[name] + 8] = text.ljust(8).encode()
    path.write_bytes(data)
    return path


@pytest.mark.parametrize(
    "fields",
    [
        {"bottom": "-10,0", "top": "10,000"},
        {"low": "-2000.0", "high": "2000,00"},
        {"bottom": "-1E1", "high": "+2e3", "top": "10\0\0\0\0\0\0"},
        {"seconds": "1,0", "samples": "360.0"},
    ],
)
def test_numbers_in_the_header_may_be_written_loosely(tmp_path, fields):
    source = open_record(with_fields(write_edf(tmp_path / "r.edf", ECG), **fields))
    assert (source.channels[0].units, source.channels[0].fs, source.notes) == ("mV", FS, [])
    np.testing.assert_allclose(np.transpose(whole(source)), ECG, atol=1e-6)


@pytest.mark.parametrize("fields", [{"top": "-10"}, {"low": "2000"}, {"bottom": ""}, {"high": "n/a"}])
def test_counts_without_a_calibration_have_no_units(tmp_path, fields):
    source = open_record(with_fields(write_edf(tmp_path / "r.edf", ECG), **fields))
    assert [(channel.kind, channel.units) for channel in source.channels] == [("ecg", None), ("ecg", "mV")]
    assert "II has no usable calibration" in source.describe()
    np.testing.assert_allclose(np.transpose(whole(source)), ECG * [200, 1], atol=1e-4)
