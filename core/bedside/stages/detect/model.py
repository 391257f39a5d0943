"""The fitted parts of the detector."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bedside.engine.layers import aligned
from bedside.engine.models import load_arrays
from bedside.stages.detect import evidence, filters

PATH = Path(__file__).with_name("model.npz")
INPUT_NAMES = {"network_inputs": filters.INPUTS, "fusion_inputs": evidence.INPUTS}


class Model(NamedTuple):
    networks: np.ndarray  # for ECG, BLOOD and FAINT: the weights of the layers, one under the other
    fusion: np.ndarray  # the same for the network that weighs the evidence
    search: np.ndarray  # the terms that a path is scored with when no channel is clear
    delays: np.ndarray  # s from the R wave to the upstroke, for bp and ppg: mean and spread
    mean_beats: np.ndarray  # slopes around the R wave, for sv and eog


@functools.cache
def shipped_model() -> Model:
    return Model(**{name: aligned(array) for name, array in load_arrays(PATH, **INPUT_NAMES).items()})
