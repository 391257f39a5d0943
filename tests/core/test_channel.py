import pytest

from bedside import Channel

NAMES = {
    "ecg": ["II", "MLII", "V", "V5", "aVR", "MCL1", "ECG lead II", "ECG2", "ekg_1", "Lead I", "vx", "CM5"],
    "bp": ["ABP", "ART 1", "BP", "PAP", "CVP 3", "Pressure 1", "Pressure1"],
    "ppg": ["PLETH", "ppg_ir", "SpO2 pleth"],
    "sv": ["SV", "Stroke volume"],
    "eog": ["EOG (right)", "EOG(L)"],
    "other": [
        "No signal",
        "PAP off",
        "No PAP",
        "NBPSys",
        "Nothing",
        "EEG (C3-O1)",
        "EMG",
        "Resp. Imp.",
        "CO2",
        "SpO2",
        "",
    ],
}


@pytest.mark.parametrize(("name", "kind"), [(name, kind) for kind, names in NAMES.items() for name in names])
def test_kind_follows_from_the_name(name, kind):
    assert Channel(name, 250).kind == kind


@pytest.mark.parametrize(
    ("name", "units", "kind"),
    [
        ("ch1", "uV", "ecg"),
        ("ch1", "mmHg", "bp"),
        ("ART", "mV", "bp"),
        ("EEG", "mV", "other"),
        ("SpO2", "mV", "other"),
    ],
)
def test_units_decide_only_when_the_name_does_not(name, units, kind):
    assert Channel(name, 250, units).kind == kind


def test_a_given_kind_stands():
    assert Channel("Resp", 250, kind="ecg").kind == "ecg"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"fs": 0}, "fs is 0"),
        ({"fs": 1e9}, "fs is 1e"),
        ({"fs": float("nan")}, "finite"),
        ({"fs": "250"}, "finite"),
        ({"fs": 250, "gain": 0}, "gain is 0"),
        ({"fs": 250, "kind": "eeg"}, "kind is 'eeg'"),
        ({"fs": 10, "kind": "ecg"}, "an ECG needs 50 Hz"),
    ],
)
def test_absurd_channels_are_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        Channel("II", **fields)
