"""Scores against reference annotations: ANSI/AAMI EC57 and the PhysioNet challenges of 2014 and 2015."""

from bedside.scoring.challenges import challenge2014_score, challenge2015_score
from bedside.scoring.confusion import Confusion, Score
from bedside.scoring.ec57 import NOT_A_BEAT, beat_classes, match_beats, score_record

__all__ = [
    "NOT_A_BEAT",
    "Confusion",
    "Score",
    "beat_classes",
    "challenge2014_score",
    "challenge2015_score",
    "match_beats",
    "score_record",
]
