"""Beats are numbered once and reported once, even if another detector takes over and finds them again."""

import numpy as np

from bedside.engine.records import carry

SAME_BEAT_S = 0.17  # two detectors' marks that are closer than this are of one beat

REPORTED = np.dtype(
    [
        ("beats", "<i8"),
        ("last_time", "<f8"),  # s
        ("covered_until", "<f8"),  # s; beats up to here were another detector's to report
    ]
)


class Numbering:
    def __init__(self) -> None:
        self.reported = np.array([(0, -1.0, -1.0)], REPORTED)

    @property
    def beats(self) -> int:
        return int(self.reported["beats"][0])

    def inherit(self, reported: np.ndarray) -> None:
        carry(reported, self.reported)

    def go_on_from(self, beats: int, last_time: float) -> None:
        if beats:
            self.reported[0] = beats, last_time, last_time + SAME_BEAT_S
        else:
            self.reported[0] = 0, -1.0, -1.0

    def hand_over(self) -> None:
        """To a detector that will read the last seconds again."""
        self.go_on_from(self.beats, float(self.reported["last_time"][0]))

    def number(self, beats: np.ndarray) -> np.ndarray:
        """Those that are new, with their `index`."""
        if not len(beats):
            return beats
        (count, _, covered_until), times = self.reported.item(), beats["time"].tolist()
        if times[0] <= covered_until:
            return self.number(beats[beats["time"] > covered_until])
        beats["index"] = np.arange(count, count + len(times))
        self.reported[0] = count + len(times), times[-1], covered_until
        return beats
