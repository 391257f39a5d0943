"""Which records the detector is fitted on, and which are kept from it."""

from dataclasses import replace

import numpy as np
import wfdb

from bedside.stages.detect.model import Model
from studies import corpus
from studies.detection.scene import Scene, load_scene, run

MARKED = ("svdb", "cudb", "challenge2014-set-p", "challenge2014-set-p2", "tele", "ludb", "cpsc2021")
UNMARKED = ("challenge2015", "challenge2017", "perform-af")
WITH_A_THIRD_LOCKED = ("tele", "ludb", "cpsc2021", *UNMARKED)
SURE = 0.9
BEFORE_ALARM_S = 280  # a record of the 2015 challenge ends in an alarm


def patient(name: str) -> str:
    """The 2014 challenge has several records of one patient, known by their equal gains."""
    if name.startswith("challenge2014"):
        header = wfdb.rdheader(str(corpus.data_folder() / name))
        return str((header.adc_gain[0], header.adc_gain[1], header.baseline[1]))
    if name.startswith("cpsc2021"):
        return name.rpartition("_")[0]
    return "mitdb/118" if name.startswith("nstdb") else name


def locked(database: str) -> list[str]:
    """Every third patient. Nothing is fitted or tuned on these."""
    if database not in WITH_A_THIRD_LOCKED:
        return []
    patients = set(sorted({patient(name) for name in corpus.names(database)})[2::3])
    return [name for name in corpus.names(database) if patient(name) in patients]


def unlocked(database: str) -> list[str]:
    return sorted(set(corpus.names(database)) - set(locked(database)))


def training_records() -> list[str]:
    """Those with marked beats. No record of DS2 is among them."""
    return corpus.mitdb(corpus.DS1 + corpus.PACED) + [name for d in MARKED for name in unlocked(d)]


def model_labelled_scenes(model: Model) -> list[Scene]:
    """The databases without marks have many more hearts, and the only pleths. Doubtful parts are unscored."""
    kept = []
    for name in (name for database in UNMARKED for name in unlocked(database)):
        scene = load_scene(name)
        scene = replace(scene, signals=[x[: round(BEFORE_ALARM_S * scene.fs)] for x in scene.signals])
        beats = run(scene, model)
        if len(beats) < 15:
            continue
        times, intervals = beats["time"].copy(), np.diff(beats["time"])
        # A long interval may hide a missed beat, and a very short one a false beat.
        usual = np.median(intervals)
        doubtful = (intervals > 1.6 * usual) | (intervals < 0.45 * usual)
        unsure = (beats["confidence"] < SURE) | (beats["usable"] == 0)
        doubtful |= unsure[1:] | unsure[:-1]
        if doubtful.mean() < 0.15:
            spans = [(times[i] - 0.2, times[i + 1] + 0.2) for i in np.flatnonzero(doubtful)]
            edges = [(-1.0, times[0] + 0.2), (times[-1] - 0.2, np.inf)]
            kept.append(replace(scene, beats=times, unscored=spans + edges))
    return kept
