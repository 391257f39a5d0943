"""Other open detectors, each given one whole lead with its default settings."""

import warnings
from collections.abc import Callable

import numpy as np


def sleepecg_beats(ecg: np.ndarray, fs: float) -> np.ndarray:
    import sleepecg

    return sleepecg.detect_heartbeats(ecg, fs)


def neurokit_beats(ecg: np.ndarray, fs: float) -> np.ndarray:
    import neurokit2

    with warnings.catch_warnings(action="ignore"):
        return neurokit2.ecg_peaks(neurokit2.ecg_clean(ecg, fs), fs)[1]["ECG_R_Peaks"]


def xqrs_beats(ecg: np.ndarray, fs: float) -> np.ndarray:
    from wfdb import processing

    return processing.xqrs_detect(ecg, fs, verbose=False)


PEERS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "sleepecg": sleepecg_beats,
    "NeuroKit2": neurokit_beats,
    "XQRS": xqrs_beats,
}
