"""Boosted trees, as arrays, and the label that they give.

Four small forests each answer a question: is the beat paced; else is it a fusion; else is it
ventricular; else is it supraventricular. What is left is N.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bedside.engine.beat import F, N, Q, S, V
from bedside.engine.kernel import kernel
from bedside.stages.label.features import NAMES

TREES_FILE = Path(__file__).with_name("trees.npz")
QUESTIONS = (Q, F, V, S)
JUDGED = NAMES.index("usual_mismatch")  # positive unless the beat has no usable lead
DEPTH = 5
FORKS = 2**DEPTH - 1
# Trees are complete. Fork i leads to 2 i + 1, or to 2 i + 2 if its feature is over its threshold.
TREE = np.dtype(
    [("feature", "u1", (FORKS + 1,)), ("threshold", "<f4", (FORKS + 1,)), ("leaf", "<f4", (FORKS + 1,))]
)


class Forests(NamedTuple):
    trees: np.ndarray
    stops: np.ndarray  # where each question's trees end


@kernel
def decide(beats: np.ndarray, features: np.ndarray, trees: np.ndarray, stops: np.ndarray) -> None:
    """Give each beat its likeliest class, and that class's probability as the confidence."""
    for k in range(len(beats)):
        beat, row = beats[k], features[k]
        label, confidence, left, first = Q, 0.0, 1.0, 0
        if row[JUDGED] > 0:
            for question in range(len(QUESTIONS)):
                odds = 0.0
                for t in range(first, stops[question]):
                    tree, fork = trees[t], np.uint64(0)
                    for _ in range(DEPTH):
                        over = row[tree["feature"][fork]] > tree["threshold"][fork]
                        fork = fork + fork + np.uint64(1) + np.uint64(over)
                    odds += tree["leaf"][fork - np.uint64(FORKS)]
                first = stops[question]
                chance = left / (1 + math.exp(-odds))
                left -= chance
                if chance > confidence:
                    label, confidence = QUESTIONS[question], chance
            if left > confidence:
                label, confidence = N, left
        beat["machine_label"], beat["label_confidence"] = label, confidence
