"""The Monitor's own detections on the training patients: as recorded, and in harder forms."""

import hashlib
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.signal import resample_poly

import bedside
from bedside import Monitor
from bedside.engine.beat import SHAPE_LENGTH
from bedside.engine.pipeline import Engine
from bedside.engine.stage import Stage
from bedside.scoring import Confusion, beat_classes, match_beats, score_record
from bedside.stages.label import Labeller
from bedside.stages.label.lda import INPUTS, Lda
from bedside.stages.label.model import Model
from studies import corpus
from studies.corpus import Record
from studies.labelling import splice

RATES = (125, 200, 250, 500)  # Hz
CLIP_S = 600.0
BURST_S = 30.0  # noise and dead leads come and go at this pace
SNR_DB = (0.0, 18.0)  # QRS amplitude squared over 8, against the noise's power, as in nstdb
REAL_FORMS = ("recorded", "one lead", "noisy")
FALSE = -1  # the truth of a detection that is no beat
UNSCORED = -2  # and of one inside ventricular flutter

# Detection does not depend on the labeller's model, which may not exist yet.
BLANK = Model(Lda.fit(np.zeros((1, INPUTS)), np.zeros(1, int)), np.ones((2, 1, SHAPE_LENGTH)))


@dataclass
class Case:
    patient: str
    form: str  # one of REAL_FORMS, or a spliced rhythm
    beats: np.ndarray
    times: np.ndarray  # of the reference annotations
    symbols: np.ndarray

    def truth(self) -> np.ndarray:
        classes = beat_classes(self.symbols)
        reference, found = match_beats(self.times[classes >= 0], self.beats["time"])
        truth = np.full(len(self.beats), FALSE)
        truth[found] = classes[classes >= 0][reference]
        edges = self.times[np.isin(self.symbols, ["[", "]"])]
        truth[np.searchsorted(edges, self.beats["time"]) % 2 == 1] = UNSCORED
        return truth

    def score(self) -> Confusion:
        start = 300.0 if self.form == "recorded" else 0.0
        return score_record(
            self.times, self.symbols, self.beats["time"], self.beats["machine_label"], start=start
        )


def training_patients() -> list[str]:
    return corpus.mitdb(corpus.DS1 + corpus.PACED) + corpus.names("svdb")


def run(record: Record, form: str = "recorded") -> Case:
    monitor = Monitor(record.channels)
    beats = np.concatenate([monitor.feed(record.signals).packed, monitor.flush().packed])
    return Case(record.name, form, beats, record.times, record.symbols)


class _UpToLabels(Engine):
    @property
    def stages(self) -> tuple[Stage, ...]:
        return self.conditioner, self.detector, self.encoder, self.labeller


def detect(record: Record, form: str) -> Case:
    """The beats as the labeller gets them."""
    with mock.patch("bedside.engine.pipeline.Labeller", partial(Labeller, model=BLANK)):
        engine = _UpToLabels(record.channels)
    beats = np.concatenate([engine.feed(record.signals).packed, engine.flush().packed])
    return Case(record.name, form, beats, record.times, record.symbols)


def cases_of(patient: str) -> list[Case]:
    path = corpus.CACHE / "labelling" / _code_digest() / f"{patient}.npz"
    names = [field.name for field in fields(Case)]
    if not path.exists():
        cases = [detect(record, form) for form, record in _forms(corpus.load(patient))]
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(
            path, **{f"{k}.{name}": getattr(case, name) for k, case in enumerate(cases) for name in names}
        )
    with np.load(path) as saved:
        rows = [[saved[f"{k}.{name}"] for name in names] for k in range(len(saved) // len(names))]
    return [Case(str(patient), str(form), *arrays) for patient, form, *arrays in rows]


@cache
def _code_digest() -> str:
    """Changes with any code that the cached detections depend on."""
    core, here = Path(bedside.__file__).parent, Path(__file__)
    stages = [
        path for stage in ("condition", "detect", "fuse", "encode") for path in (core / stage).glob("*.*")
    ]
    paths = [*sorted(stages), core / "beat.py", here, here.with_name("splice.py")]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def _forms(record: Record) -> Iterator[tuple[str, Record]]:
    rng = np.random.default_rng(zlib.crc32(record.name.encode()))
    yield "recorded", record
    for lead in range(2):
        yield "one lead", _resample(_leads(_clip(record, rng), [lead]), rng)
    yield "noisy", _resample(_spoil(_some_leads(_clip(record, rng), rng), rng), rng)
    donor = splice.Donor.of(record)
    if donor is None:
        return
    ventricular = splice.VENTRICULAR if len(donor.ventricular) >= splice.FEWEST else ()
    for rhythm in splice.SUPRAVENTRICULAR + ventricular:
        spliced = _some_leads(splice.splice(record, donor, rhythm, rng), rng)
        yield (
            rhythm.__name__.replace("_", " "),
            spliced if rhythm is splice.paced else _resample(spliced, rng),
        )


def _clip(record: Record, rng: np.random.Generator) -> Record:
    fs = record.channels[0].fs
    start = float(rng.integers(int(len(record.signals[0]) / fs - CLIP_S)))
    inside = (record.times >= start) & (record.times < start + CLIP_S)
    # Earlier flutter marks stay, so that the spans they open still pair up.
    inside |= np.isin(record.symbols, ["[", "]"])
    signals = [row[round(start * fs) : round((start + CLIP_S) * fs)] for row in record.signals]
    return replace(
        record, signals=signals, times=record.times[inside] - start, symbols=record.symbols[inside]
    )


def _leads(record: Record, leads: list[int]) -> Record:
    channels = [replace(record.channels[lead], name="ECG") for lead in leads]
    return replace(record, channels=channels, signals=[record.signals[lead] for lead in leads])


def _some_leads(record: Record, rng: np.random.Generator) -> Record:
    return _leads(record, [[0, 1], [0, 1], [1, 0], [0]][rng.integers(4)])


def _resample(record: Record, rng: np.random.Generator) -> Record:
    fs = int(rng.choice(RATES))
    ratio = Fraction(fs, round(record.channels[0].fs))
    signals = [
        resample_poly(row, ratio.numerator, ratio.denominator, padtype="edge") for row in record.signals
    ]
    return replace(record, channels=[replace(channel, fs=fs) for channel in record.channels], signals=signals)


@cache
def _noise(kind: str, fs: float) -> np.ndarray:
    record = corpus.load(f"nstdb/{kind}")
    return resample_poly(np.concatenate(record.signals), round(fs), round(record.channels[0].fs))


def _spoil(record: Record, rng: np.random.Generator) -> Record:
    """Bursts of real noise, and spells in which a lead comes off or the patient turns over."""
    fs = record.channels[0].fs
    length, signals = round(BURST_S * fs), [row.copy() for row in record.signals]
    for lead, row in enumerate(signals):
        height = np.median(
            np.ptp(row[: len(row) // round(2 * fs) * round(2 * fs)].reshape(-1, round(2 * fs)), 1)
        )
        for start in range(length, len(row) - length, length):
            span, fate = row[start : start + length], rng.random()
            noise = _noise(rng.choice(["em", "em", "ma"]), fs)
            noise = noise[rng.integers(len(noise) - length) :][:length]
            noise = (noise - np.linspace(noise[0], noise[-1], length)) / noise.std()
            if fate < 0.35:
                span += noise * height / np.sqrt(8) * 10 ** (-rng.uniform(*SNR_DB) / 20)
            elif fate < 0.45 and len(signals) > 1 and lead == start // length % 2:
                off = rng.integers(length // 2)
                span[off:] = span[off] + noise[off:] * height * rng.choice([0, 0.01, 0.1])
            elif fate > 0.85:
                other = record.signals[lead - 1][start : start + length]
                turned = (span - np.median(span)) * rng.uniform(-0.4, 0.4)
                span += turned + (other - np.median(other)) * rng.uniform(-0.3, 0.3)
    return replace(record, signals=signals)
