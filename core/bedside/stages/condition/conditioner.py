"""Holds each channel's samples until a whole step is there, then resamples it and judges its integrity."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bedside.channel import MIN_WAVE_FS, Channel, analysis_scale, is_analysed
from bedside.engine.kernel import kernel
from bedside.engine.signals import CLIPPED, ECG_LAG, FLAT, GOOD, MISSING, QUALITIES, Signals
from bedside.engine.snapshot import State, named, under
from bedside.engine.stage import Span, Stage
from bedside.engine.tape import Tape
from bedside.engine.timing import HISTORY, LEARNING_STEPS, RATE, STEP, STEP_S
from bedside.errors import InputError
from bedside.stages.condition import intake
from bedside.stages.condition.baseline import Baseline
from bedside.stages.condition.integrity import FLAT_S, LOST, NOT_AWAITED, integrity
from bedside.stages.condition.resample import phase_table, resample
from bedside.timeline import Run

MAX_SPAN_STEPS = 256
USUAL_S = 2.0  # of signal that a live bed holds at most
PADDING_STEPS = 8  # after the end, so that the last beats pass the decision lag
LARGEST = 1e12  # squares of samples must fit a float32
CLIPPED_STEPS = 5  # a channel clips once a beat, and is shown as clipped in between
SILENT_S = 5.0  # after which a channel that is not analysed is shown as missing

INPUT = np.dtype(
    [
        ("ratio", "<f8"),  # input samples per analysis sample
        ("scale", "<f8"),
        ("baseline", "<f8"),
        ("taps", "<i8"),
        ("table", "<i8"),  # where its phase table starts
        ("origin", "<i8"),  # number of the first sample held
        ("received", "<i8"),
        ("unchanged_steps", "<i8"),
        ("repeats", "<i8"),  # if it is not analysed: of its latest sample, or -1 if that is missing
        ("last", "<f4"),  # the last sample that was not missing
        ("centre", "<f4"),
        ("spread", "<f4"),
        ("analysed", "<i2"),
        ("is_ecg", "<i2"),
    ]
)
_OWED_INPUTS = ("origin", "received", "unchanged_steps", "repeats", "last")


class Conditioner(Stage):
    name, version = "condition", 2

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.signals = Signals(channels)
        self._baseline = Baseline(self.signals.leads)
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
        self._usual_width = self._values.shape[1] + math.ceil(USUAL_S * max(c.fs for c in channels))
        self._unanalysed = [i for i, channel in enumerate(channels) if not is_analysed(channel)]
        self._lost = 0.0
        self._duration = math.inf
        self._waiting: Iterator[list[np.ndarray]] = iter(())
        self._steps = 0  # that every analysed channel has whole

    @property
    def ended(self) -> bool:
        return self._duration < math.inf

    def accept(self, samples: Sequence[ArrayLike], gap: float) -> None:
        """Refuses bad input whole. Otherwise `advance` must be called until it returns False."""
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

    def accept_joined(self, values: np.ndarray, counts: Sequence[int]) -> None:
        """A short chunk that needs no checking: float64, each channel's `counts` samples in turn."""
        self._refuse_if_ended()
        if len(counts) != len(self._channels) or sum(counts) != len(values):  # kernels do not check bounds
            raise InputError("the counts do not fit the channels and their samples")
        self._hold(values, counts)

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
            wider.signals.ecg, wider._baseline = self.signals.ecg, self._baseline
        else:
            wider.signals.ecg = Tape(len(wider.signals.leads), HISTORY, end=self.signals.ecg.end)
        hole = np.full(first - int(new["received"][0]), np.nan)
        wider._hold(hole, [0] * len(self._channels) + [len(hole)])
        return wider

    def _refuse_if_ended(self) -> None:
        if self._duration < math.inf:
            raise InputError("the recording has been flushed; start a new Monitor for more samples")

    def end(self) -> None:
        """Pad every channel, as missing, far enough past the longest for all beats to be decided."""
        inputs = self._inputs
        rates = inputs["ratio"] * RATE
        # A trend's last sample stands for a period that has mostly not been recorded.
        ends = (inputs["received"] - ((rates < MIN_WAVE_FS) & (rates.max() >= MIN_WAVE_FS))) / rates
        self.signals.duration = self._duration = float(ends.max())
        steps = max(math.ceil(self._duration / STEP_S) + PADDING_STEPS, LEARNING_STEPS + 1)
        counts = np.ceil(steps * STEP * inputs["ratio"]).astype(int) + inputs["taps"] - inputs["received"]
        counts[inputs["analysed"] == 0] = 0
        self._waiting = intake.pieces(self._channels, [np.full(count, np.nan) for count in counts])

    @property
    def has_step(self) -> bool:
        """Whether the samples held make a step that `signals` lacks."""
        return self._steps > self.signals.stop_step

    def advance(self) -> bool:
        """Write the next span of whole steps to `signals`, if there is one."""
        signals = self.signals
        first = signals.stop_step
        while (count := min(self._steps - first, MAX_SPAN_STEPS)) <= 0:
            piece = next(self._waiting, None)
            if piece is None:
                return False
            self._hold(piece[0] if len(piece) == 1 else np.concatenate(piece), list(map(len, piece)))
        signals.first_step = first
        column, step_column = signals.samples.extend(count * STEP), signals.quality.extend(count)
        _emit(
            self._inputs, self._values, self._missing, self._tables, first, count,
            signals.samples.data, column, signals.quality.data, step_column,
        )  # fmt: skip
        if first == 0:
            # An offset must not look like a jump at the start.
            signals.samples.data[:, :column] = signals.samples.data[:, column : column + 1]
            signals.quality.data[:, :step_column] = MISSING
        return True

    def process(self, span: Span) -> None:
        self._baseline.remove(span.signals)

    def _hold(self, values: np.ndarray, counts: Sequence[int]) -> None:
        if self._values.shape[1] > self._usual_width + 2 * max(counts):
            self._shrink()
        lengths = np.array(counts, np.int64)
        while (steps := _append(self._inputs, values, lengths, self._values, self._missing)) < 0:
            self._resize(-steps * 3 // 2)
        self._steps = steps

    def _shrink(self) -> None:
        """Give back the room that one long call took."""
        width = self._usual_width
        if (self._inputs["received"] - self._inputs["origin"]).max() <= width:
            self._values, self._missing = self._values[:, :width].copy(), self._missing[:, :width].copy()

    def _resize(self, width: int) -> None:
        extra = ((0, 0), (0, width - self._values.shape[1]))
        self._values, self._missing = np.pad(self._values, extra), np.pad(self._missing, extra)

    @property
    def seconds(self) -> float:
        return min(self.signals.stop_step * STEP / RATE, self._duration)

    def quality(self) -> list[str]:
        """Of each channel, now."""
        if self.signals.stop_step == 0:
            return [QUALITIES[MISSING]] * len(self._channels)
        step = int(self._duration / STEP_S) - 1 if self.ended else self.signals.stop_step - 1
        recent = self.signals.quality.window(step + 1 - CLIPPED_STEPS, step + 1).tolist()
        codes = [CLIPPED if row[-1] < CLIPPED and CLIPPED in row else row[-1] for row in recent]
        for i in self._unanalysed:
            codes[i] = self._latest_quality(i)
        return [QUALITIES[min(code, MISSING)] for code in codes]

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
        return {"ecg": self.signals.ecg, "notches": self._baseline.notches, **levels}

    def owed(self) -> State:
        """The samples that await analysis, and the recent ones from which every stage can learn again."""
        held = self._inputs["received"] - self._inputs["origin"]
        in_use = np.arange(held.max()) < held[:, None]
        return {
            "inputs": self._inputs,
            "values": np.where(in_use, self._values[:, : held.max()], np.float32(0)),
            "missing": np.where(in_use, self._missing[:, : held.max()], np.uint8(0)),
            "times": np.array([self._lost, self._duration]),
            **named("samples", self.signals.samples.save()),
            **named("quality", self.signals.quality.save()),
        }

    def inherit(self, owed: State) -> None:
        inputs, signals = self._inputs, self.signals
        for name in set(_OWED_INPUTS) & set(owed["inputs"].dtype.names or ()):
            inputs[name] = owed["inputs"][name]
        self._values, self._missing = owed["values"], owed["missing"]
        if (
            more := (inputs["taps"] - owed["inputs"]["taps"]).max()
        ) > 0:  # a longer filter reads further back
            before = ((0, 0), (more, 0))
            self._values, self._missing = np.pad(self._values, before, "edge"), np.pad(self._missing, before)
            inputs["origin"] -= more
        inputs["origin"][self._unanalysed] = inputs["received"][self._unanalysed]
        self._lost, self._duration = owed["times"].tolist()
        self._steps = _whole_steps(inputs)
        signals.duration = self._duration
        signals.samples.load(under("samples", owed))
        signals.quality.load(under("quality", owed))

    def relearn(self, past: Span) -> None:
        signals = past.signals
        signals.ecg = Tape(len(signals.leads), HISTORY, end=signals.first_step * STEP - ECG_LAG)
        self._baseline.remove(signals)
        self.signals.ecg.load(signals.ecg.save())
        samples = signals.samples.save()["data"]
        self._inputs["centre"] = centre = np.median(samples, axis=1)
        self._inputs["spread"] = np.abs(samples - centre[:, None]).mean(axis=1)


@kernel
def _append(
    inputs: np.ndarray, new: np.ndarray, counts: np.ndarray, values: np.ndarray, missing: np.ndarray
) -> int:
    """Returns the whole steps so far, or minus the width that the buffers need, having changed nothing."""
    width = start = 0
    for row in range(len(inputs)):
        if inputs[row].analysed:
            width = max(width, inputs[row].received - inputs[row].origin + counts[row])
    if width > values.shape[1]:
        return -width
    for row in range(len(inputs)):
        if not inputs[row].analysed:
            _glance(inputs[row], new[start : start + counts[row]])
        elif counts[row]:
            _append_one(inputs[row], new[start : start + counts[row]], values[row], missing[row])
        start += counts[row]
    return _whole_steps(inputs)


@kernel
def _glance(channel: np.recarray, new: np.ndarray) -> None:
    """Of a channel that is not analysed, only the latest sample is kept."""
    for sample in new:
        if sample != sample:
            channel.repeats = -1
        else:
            value = np.float32(min(max(sample - channel.baseline, -LARGEST), LARGEST))
            channel.repeats, channel.last = channel.repeats + 1 if value == channel.last else 0, value
    channel.received += len(new)
    channel.origin = channel.received


@kernel
def _append_one(channel: np.recarray, new: np.ndarray, values: np.ndarray, missing: np.ndarray) -> None:
    held = channel.received - channel.origin
    out, lost = values[held:], missing[held:]
    baseline, scale, lost_count = channel.baseline, channel.scale, 0
    for i in range(len(new)):
        value = (new[i] - baseline) * scale
        out[i] = LARGEST if value > LARGEST else -LARGEST if value < -LARGEST else value
        absent = not abs(new[i]) < math.inf
        lost[i] = absent
        lost_count += absent
    if lost_count:
        for i in range(len(new)):
            if lost[i]:
                out[i] = out[i - 1] if i else channel.last
                lost[i] = LOST if new[i] != new[i] else LOST | NOT_AWAITED
    if channel.received == 0:
        for i in range(held):
            values[i] = out[0]
    channel.last = out[len(new) - 1]
    channel.received += len(new)


@kernel
def _whole_steps(inputs: np.ndarray) -> int:
    """With nothing to analyse, time follows the fastest channels."""
    steps, unhindered, fastest = 1 << 62, 0, 0.0
    for channel in inputs:
        usable = channel.received - channel.taps // 2
        own = math.floor(usable / (channel.ratio * STEP) + 1e-6)
        if channel.analysed:
            steps = min(steps, own)
        elif channel.ratio >= fastest:
            unhindered, fastest = own if channel.ratio > fastest else max(own, unhindered), channel.ratio
    return max(steps if steps < 1 << 62 else unhindered, 0)


@kernel
def _emit(
    inputs: np.ndarray,
    values: np.ndarray,
    missing: np.ndarray,
    tables: np.ndarray,
    first: int,
    count: int,
    samples: np.ndarray,
    column: int,
    quality: np.ndarray,
    step_column: int,
) -> None:
    for row in range(len(inputs)):
        channel, held, lost = inputs[row], values[row], missing[row]
        out = samples[row, column : column + count * STEP]
        if not channel.analysed:
            for i in range(count):
                quality[row, step_column + i] = MISSING
            continue
        table = tables[channel.table :]
        resample(held, channel.origin, channel.ratio, table, channel.taps, first * STEP, out)
        for i in range(count):
            begin = int((first + i) * STEP * channel.ratio) - channel.origin
            stop = max(int((first + i + 1) * STEP * channel.ratio) - channel.origin, begin + 1)
            quality[row, step_column + i] = integrity(channel, held[begin:stop], lost[begin:stop])
        origin = min(int((first + count) * STEP * channel.ratio) - channel.taps, channel.received)
        kept, kept_lost = held[origin - channel.origin :], lost[origin - channel.origin :]
        for i in range(channel.received - origin):
            held[i], lost[i] = kept[i], kept_lost[i]
        channel.origin = origin
