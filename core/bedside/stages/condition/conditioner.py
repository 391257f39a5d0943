"""Holds each channel's samples until a whole step is there, then resamples it and judges its integrity."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from struct import Struct

import numpy as np
from numpy.typing import ArrayLike

from bedside.channel import MIN_WAVE_FS, Channel, analysis_scale, is_analysed
from bedside.engine.chain import ONCE, Chain
from bedside.engine.compiling import Job, job_for
from bedside.engine.routine import Bundle, Routine
from bedside.engine.signals import CLIPPED, FLAT, GOOD, MISSING, QUALITIES, Signals
from bedside.engine.snapshot import State, named, under
from bedside.engine.span import Span
from bedside.engine.stage import Stage
from bedside.engine.tape import Tape
from bedside.engine.timing import LEARNING_STEPS, RATE, STEP, STEP_S
from bedside.errors import InputError
from bedside.stages.condition import intake
from bedside.stages.condition.advance import advance
from bedside.stages.condition.baseline import clean
from bedside.stages.condition.holding import INFINITE, INPUT, hold
from bedside.stages.condition.integrity import FLAT_S, LOST
from bedside.stages.condition.resample import phase_table
from bedside.timeline import Run

LIVE_STEPS, MOST_STEPS = 4, 256  # in one span
USUAL_S = 2.0  # of signal that a live bed holds at most
PADDING_STEPS = 8  # after the end, so that the last beats pass the decision lag
CLIPPED_STEPS = 5  # a channel clips once a beat, and is shown as clipped in between
SILENT_S = 5.0  # after which a channel that is not analysed is shown as missing

_OWED_INPUTS = ("origin", "received", "unchanged_steps", "repeats", "last")


class Conditioner(Stage):
    name, version = "condition", 2

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.signals = Signals(channels)
        self._now = self.signals.now
        self.span = Span(self.signals)
        self.span.resize(LIVE_STEPS)
        self._notches = np.zeros((len(self.signals.leads), 4))
        self.routines = [Routine(clean, np.array(self.signals.leads, np.int64), self._notches)]
        self._channels = channels
        tables = [phase_table(channel.fs if is_analysed(channel) else RATE) for channel in channels]
        self._tables = np.concatenate([table.ravel() for table in tables])
        self._inputs = inputs = np.zeros(len(channels), INPUT)
        inputs["ratio"] = [channel.fs / RATE for channel in channels]
        inputs["scale"] = [analysis_scale(channel) for channel in channels]
        inputs["baseline"] = [channel.baseline or 0.0 for channel in channels]
        inputs["analysed"] = list(map(is_analysed, channels))
        inputs["is_ecg"] = [channel.kind == "ecg" for channel in channels]
        inputs["taps"] = [table.shape[1] for table in tables]
        inputs["table"] = np.cumsum([0] + [table.size for table in tables[:-1]])
        inputs["origin"] = -inputs["taps"]
        self._values = np.zeros((len(channels), int(inputs["taps"].max())), np.float32)
        self._missing = np.zeros(self._values.shape, np.uint8)
        self.advancing = Routine(advance, inputs, self._values, self._missing, self._tables)
        self._usual_width = self._values.shape[1] + math.ceil(USUAL_S * max(c.fs for c in channels))
        self._is_roomy = False
        self._counts, self._pack_counts = (
            np.zeros(len(channels), np.int64),
            Struct(f"{len(channels)}q").pack_into,
        )
        self._unanalysed = [i for i, channel in enumerate(channels) if not is_analysed(channel)]
        self._lost = 0.0
        self._waiting: Iterator[list[np.ndarray]] = iter(())

    @property
    def ended(self) -> bool:
        return self.signals.duration < math.inf

    def accept(self, samples: Sequence[ArrayLike], gap: float) -> None:
        """Refuses bad input whole. Otherwise `refill` must be called until it returns False."""
        self.accept_runs(self.checked(samples, gap), gap)

    def checked(self, samples: Sequence[ArrayLike], gap: float) -> list[np.ndarray]:
        self._refuse_if_ended()
        return intake.checked(self._channels, samples, gap)

    def accept_runs(self, runs: Sequence[np.ndarray | Run], gap: float) -> None:
        """`accept` for samples that need no checking."""
        self._refuse_if_ended()
        counts = [len(run) for run in runs if isinstance(run, np.ndarray)]
        if not gap and len(counts) == len(runs) and max(counts) < self._usual_width:  # as from a live bed
            self._hold(np.concatenate(runs, dtype=np.float64), counts)  # type: ignore[arg-type]
            return
        self._waiting = intake.pieces(self._channels, runs)
        if gap:
            self._waiting = itertools.chain(intake.gap_pieces(self._channels, self._lost, gap), self._waiting)
            self._lost += gap

    def accept_live(self, values: np.ndarray, counts: Sequence[int]) -> bool:
        """A short chunk: float64, each channel's `counts` samples in turn. False if one is infinite."""
        self._refuse_if_ended()
        if len(counts) != len(self._counts) or sum(counts) != len(values):  # kernels do not check bounds
            raise InputError("the counts do not fit the channels and their samples")
        return self._hold(values, counts, True) != INFINITE

    def jobs(self) -> list[Job]:
        """What it has yet to compile, besides its routines."""
        return job_for(hold, self._inputs, np.zeros(0), self._counts, self._values, self._missing, False)

    @property
    def holder(self) -> Bundle:
        """The arrays that `hold` takes, for a kernel that calls it."""
        return self.advancing.own

    @property
    def counts(self) -> list[int]:
        """Samples so far, per channel."""
        return self._inputs["received"].tolist()

    @property
    def lost(self) -> float:
        """Seconds in all gaps so far."""
        return self._lost

    def widened(self, channels: Sequence[Channel], first: int) -> "Conditioner":
        """One that goes on from here with one more channel, which is missing up to its sample `first`."""
        self._refuse_if_ended()
        wider, owed = Conditioner(channels), self.owed()
        new = wider._inputs[-1:].copy()
        new["received"] = min(int(self.signals.stop_step * STEP * new["ratio"][0]), first)
        new["origin"], new["repeats"] = new["received"] - new["taps"], -1
        owed["inputs"] = np.concatenate([owed["inputs"], new])
        for name, fill in (("values", 0), ("missing", LOST), ("samples.data", 0), ("quality.data", MISSING)):
            room = int(new["taps"][0]) if name in ("values", "missing") else 0
            owed[name] = np.pad(owed[name], ((0, 1), (0, room)), constant_values=fill)
        wider.inherit(owed)
        for name in ("centre", "spread"):
            wider._inputs[name][:-1] = self._inputs[name]
        if self.signals.leads:
            wider.signals.ecg.load(self.signals.ecg.save())
            wider._notches[...] = self._notches
        hole = np.full(first - int(new["received"][0]), np.nan)
        wider._hold(hole, [0] * len(self._channels) + [len(hole)])
        return wider

    def _refuse_if_ended(self) -> None:
        if self._now.duration < math.inf:
            raise InputError("the recording has been flushed; start a new Monitor for more samples")

    def end(self) -> None:
        """Pad every channel, as missing, far enough past the longest for all beats to be decided."""
        inputs = self._inputs
        rates = inputs["ratio"] * RATE
        # A trend's last sample stands for a period that has mostly not been recorded.
        ends = (inputs["received"] - ((rates < MIN_WAVE_FS) & (rates.max() >= MIN_WAVE_FS))) / rates
        self.signals.now.duration = float(ends.max())
        steps = max(math.ceil(self.signals.duration / STEP_S) + PADDING_STEPS, LEARNING_STEPS + 1)
        counts = np.ceil(steps * STEP * inputs["ratio"]).astype(int) + inputs["taps"] - inputs["received"]
        counts[inputs["analysed"] == 0] = 0
        self._waiting = intake.pieces(self._channels, [np.full(count, np.nan) for count in counts])

    def refill(self) -> bool:
        """Hold the next piece of what was accepted, if there is one. The span must hold no results."""
        piece = next(self._waiting, None)
        if piece is None:
            return False
        steps = self._hold(piece[0] if len(piece) == 1 else np.concatenate(piece), list(map(len, piece)))
        if (waiting := steps - self.signals.stop_step) > 4 * self.span.capacity:
            self.span.resize(min(2 * waiting, MOST_STEPS))
        return True

    def advance(self) -> bool:
        """Write the next span of whole steps to `signals`, if there is one, with no stage after it."""
        while Chain([self.advancing], self.span.bundle, repeats=False).run() != ONCE:
            if not self.refill():
                return False
        return True

    def _hold(self, values: np.ndarray, counts: Sequence[int], only_finite: bool = False) -> int:
        """Returns the whole steps so far."""
        if self._is_roomy and self._values.shape[1] > self._usual_width + 2 * max(counts):
            self.shrink()
        self._pack_counts(self._counts.data, 0, *counts)
        while (
            steps := hold(self._inputs, values, self._counts, self._values, self._missing, only_finite)
        ) < 0:
            if steps == INFINITE:
                break
            extra = ((0, 0), (0, -steps * 3 // 2 - self._values.shape[1]))
            self._use(np.pad(self._values, extra), np.pad(self._missing, extra))
        return steps

    def shrink(self) -> None:
        """Give back the room that one long call took."""
        width, counts = self._usual_width, self.span.counts
        if self._is_roomy and (self._inputs["received"] - self._inputs["origin"]).max() <= width:
            self._use(self._values[:, :width].copy(), self._missing[:, :width].copy())
        if self.span.capacity > LIVE_STEPS and not counts.beats + counts.pulses:
            self.span.resize(LIVE_STEPS)

    def _use(self, values: np.ndarray, missing: np.ndarray) -> None:
        self._values, self._missing, self._is_roomy = values, missing, values.shape[1] > self._usual_width
        self.advancing.own.replace((self._inputs, values, missing, self._tables))

    @property
    def seconds(self) -> float:
        return min(self._now.stop_step * STEP / RATE, self._now.duration)

    def quality(self) -> list[str]:
        """Of each channel, now."""
        now = self._now
        if now.stop_step == 0:
            return [QUALITIES[MISSING]] * len(self._channels)
        stop = (now.stop_step if now.duration == math.inf else int(now.duration / STEP_S)) - now.origin
        words = list(_in_words(self.signals.quality.data[:, stop - CLIPPED_STEPS : stop].tobytes()))
        for i in self._unanalysed:
            words[i] = QUALITIES[self._latest_quality(i)]
        return words

    def _latest_quality(self, row: int) -> int:
        """Of a channel that is not analysed, and so may be ahead of the steps or behind them."""
        fs, channel = self._channels[row].fs, self._inputs[row]
        received, repeats = int(channel["received"]), int(channel["repeats"])
        if not received or repeats < 0 or self.seconds - (received + 2) / fs > SILENT_S:
            return MISSING
        # A trend such as oxygen saturation is steady by nature.
        return FLAT if fs >= RATE / 10 and repeats >= FLAT_S * fs else GOOD

    def learnt(self) -> Mapping[str, np.ndarray | Tape]:
        levels = {name: self._inputs[name] for name in ("centre", "spread")}
        return {"ecg": self.signals.ecg, "notches": self._notches, **levels}

    def owed(self) -> State:
        """The samples that await analysis, and the recent ones from which every stage can learn again."""
        held = self._inputs["received"] - self._inputs["origin"]
        in_use = np.arange(held.max()) < held[:, None]
        return {
            "inputs": self._inputs,
            "values": np.where(in_use, self._values[:, : held.max()], np.float32(0)),
            "missing": np.where(in_use, self._missing[:, : held.max()], np.uint8(0)),
            "times": np.array([self._lost, self.signals.duration]),
            **named("samples", self.signals.samples.save()),
            **named("quality", self.signals.quality.save()),
        }

    def inherit(self, owed: State) -> None:
        inputs, signals = self._inputs, self.signals
        for name in set(_OWED_INPUTS) & set(owed["inputs"].dtype.names or ()):
            inputs[name] = owed["inputs"][name]
        values, missing = owed["values"], owed["missing"]
        more = (inputs["taps"] - owed["inputs"]["taps"]).max()
        if more > 0:  # a longer filter reads further back
            before = ((0, 0), (more, 0))
            values, missing = np.pad(values, before, "edge"), np.pad(missing, before)
            inputs["origin"] -= more
        self._use(values, missing)
        inputs["origin"][self._unanalysed] = inputs["received"][self._unanalysed]
        self._lost, signals.now.duration = owed["times"].tolist()
        signals.go_to(int(owed["quality.end"][0]))
        signals.samples.load(under("samples", owed))
        signals.quality.load(under("quality", owed))

    def relearn(self, past: Span) -> None:
        signals = past.signals
        signals.ecg.data[...] = 0
        self.process(past)
        self.signals.ecg.load(signals.ecg.save())
        samples = signals.samples.save()["data"]
        self._inputs["centre"] = centre = np.median(samples, axis=1)
        self._inputs["spread"] = np.abs(samples - centre[:, None]).mean(axis=1)


@lru_cache(maxsize=4096)
def _in_words(codes: bytes) -> tuple[str, ...]:
    """Of each channel's last CLIPPED_STEPS in turn."""
    rows = (codes[at : at + CLIPPED_STEPS] for at in range(0, len(codes), CLIPPED_STEPS))
    return tuple(
        QUALITIES[CLIPPED if row[-1] < CLIPPED and CLIPPED in row else min(row[-1], MISSING)] for row in rows
    )
