"""The bed, the waves and the numerics of one message."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from bedside.channel import MAX_CHANNELS, MAX_FS, MIN_ECG_FS, MIN_FS, Channel, millivolts_per
from bedside.protocol.limits import MAX_MAGNITUDE, MAX_NAME_LENGTH
from bedside_clients.bridge.hl7 import codes
from bedside_clients.bridge.hl7.message import Header, component, plain, read_segments, read_time
from bedside_clients.bridge.report import Report, Signal
from bedside_clients.bridge.tally import Fault, Unusable

NUMERIC_FS = 1.0  # Hz; no monitor renews its figures faster
_NO_READING = (-999.0, -99.9)
_LONGEST_WAVE_S = 600.0
_FINEST_STEP, _COARSEST_STEP = 1e-9, 1e6
_WHOLE_RATE = 0.002  # a rate this near to a whole number is that: a period of 3.333 ms means 300 Hz
_LONGEST_PART = 40  # characters of a path or a site in a channel's name
_MOST_SEGMENTS = 4096  # the most wordy sender takes 1,600 for 64 waves
_LOOKS_BACK = MAX_CHANNELS  # waves, for the one that a row describes
_ALERTS = ("R40", "R41", "R42")

# Fields of an OBX segment
_TYPE, _CODE, _PATH, _VALUE, _UNIT, _STATUS, _PERIOD, _TIME, _DEVICE, _SITE = (
    2,
    3,
    4,
    5,
    6,
    11,
    13,
    14,
    18,
    20,
)
# Fields of an OBR segment
_SERVICE, _START, _END = 4, 7, 8

OTHER_TYPE = Fault("other_type", "only observations are stored, not alerts, admissions or other messages")
NO_BED = Fault("no_bed", "a message names no bed in PV1-3, OBX-18 or MSH-3, and is not stored")
NOTHING_KNOWN = Fault("nothing_known", "a message holds no wave and no known numeric")
TOO_MANY_ROWS = Fault("too_many_rows", f"a message has over {_MOST_SEGMENTS} segments, and is not stored")
BAD_SAMPLES = Fault("bad_samples", "a wave's samples are not numbers between `^`, and it is not stored")
BAD_RATE = Fault("bad_rate", "a wave has no usable rate, period or end time, and is not stored")
BAD_SCALE = Fault("bad_scale", "a wave's resolution is not a usable number, and it is not stored")


@dataclass(slots=True)
class _Row:
    """A wave or a numeric, with the OBR segment above it and the rows that describe it."""

    fields: list[str]
    order: list[str]
    details: list[list[str]] = field(default_factory=list)


def read_report(message: bytes, header: Header, zone: tzinfo | None) -> tuple[Report | None, list[Fault]]:
    """All that can be used of a message, and why the rest cannot. `zone` is for times that have none."""
    if header.type != "ORU" or header.trigger in _ALERTS:
        return None, [OTHER_TYPE]
    if max(message.count(b"\r"), message.count(b"\n")) > _MOST_SEGMENTS:
        return None, [TOO_MANY_ROWS]
    segments = read_segments(message)
    if not (bed := _bed_of(segments, header)):
        return None, [NO_BED]
    clock, found, faults = _Clock(header, zone), [], []
    for row in _rows_of(segments):
        try:
            found += _wave(row, clock) if row.fields[_TYPE] == "NA" else _numeric(row, clock)
        except Unusable as unusable:
            faults.append(unusable.fault)
    if not found:
        return None, list(dict.fromkeys(faults)) or [NOTHING_KNOWN]
    signals = [signal for _, signal in sorted(found, key=lambda pair: (not pair[1].is_wave, pair[0]))]
    patient = next((plain(component(each[3]), MAX_NAME_LENGTH) for each in segments if each[0] == "PID"), "")
    when = signals[0].start if clock.is_exact else (header.control_id, header.sent)
    digest = hash((patient, when, *((each.channel.name, each.values.tobytes()) for each in signals)))
    return Report(bed, signals, patient, digest, clock.is_exact), list(dict.fromkeys(faults))


def _bed_of(segments: Sequence[list[str]], header: Header) -> str:
    place = next((each[3] for each in segments if each[0] == "PV1"), "")
    parts = (plain(component(place, number), MAX_NAME_LENGTH // 3 - 1) for number in (1, 2, 3))
    if bed := " ".join(filter(None, parts)):
        return bed
    device = next((each[_DEVICE] for each in segments if each[0] == "OBX" and component(each[_DEVICE])), "")
    return plain(component(device) or header.application.replace("^", " "), MAX_NAME_LENGTH)


def _rows_of(segments: Sequence[list[str]]) -> list[_Row]:
    rows, waves, order = list[_Row](), list[tuple[str, _Row]](), [""] * (_END + 1)
    for fields in segments:
        if fields[0] == "OBR":
            order, waves = fields, []
        elif fields[0] != "OBX":
            continue
        elif fields[_TYPE] == "NA":
            waves.append((f"{fields[_PATH]}.", row := _Row(fields, order)))
            rows.append(row)
        elif wave := _described(waves, fields):
            wave.details.append(fields)
        elif fields[_TYPE] == "NM" and codes.numeric_term(fields[_CODE]):
            rows.append(_Row(fields, order))
    return [row for row in rows if not _is_snippet(row.order[_SERVICE])]


@codes.cached
def _is_snippet(service: str) -> bool:
    return component(service) in codes.SNIPPETS or codes.mdc_name(service) in codes.SNIPPETS


def _described(waves: list[tuple[str, _Row]], fields: list[str]) -> _Row | None:
    """The nearest wave above whose path begins this row's. Without paths, the last one."""
    if waves and waves[-1][0] == "." and not codes.numeric_term(fields[_CODE]):
        return waves[-1][1]
    return next(
        (wave for path, wave in waves[: -_LOOKS_BACK - 1 : -1] if fields[_PATH].startswith(path)), None
    )


class _Clock:
    """Reads one message's times."""

    def __init__(self, header: Header, zone: tzinfo | None) -> None:
        self.is_exact = True  # every wave has had a time of its own
        self._sent, self._zone, self._known = time.time(), zone, dict[str, float | None]()
        with suppress(Unusable):
            if sent := read_time(header.sent, zone):  # its zone holds for the whole message
                self._sent, self._zone = sent.timestamp(), sent.tzinfo

    def read(self, text: str) -> float | None:
        if text not in self._known:
            moment = read_time(text, self._zone)
            self._known[text] = moment.timestamp() if moment else None
        return self._known[text]

    def start_of(self, row: _Row, seconds: float) -> float:
        for text in (row.fields[_TIME], row.order[_START]):
            if (start := self.read(text)) is not None:
                return start
        self.is_exact &= row.fields[_TYPE] != "NA"
        return self._sent - seconds


def _number(text: str) -> float:
    """NaN if it is none."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def _samples(text: str) -> np.ndarray:
    parts = text.split("^")
    if "" in parts or '"' in text:
        parts = ["nan" if part in ("", '""') else part for part in parts]
    try:
        return np.array(parts, np.float64)
    except ValueError:
        raise Unusable(BAD_SAMPLES) from None


def _wave(row: _Row, clock: _Clock) -> list[tuple[int, Signal]]:
    fields = row.fields
    if not fields[_VALUE]:
        return []
    values, details = _samples(fields[_VALUE]), dict[str, list[str]]()
    markers = []
    for detail in row.details:
        if (name := codes.mdc_name(detail[_CODE])) in codes.MARKERS:
            markers.append(_number(detail[_VALUE]))
        details[name] = detail
    if markers:
        values[values == markers[0] if len(markers) == 1 else np.isin(values, markers)] = np.nan
    if (np.abs(values) > MAX_MAGNITUDE).any():
        raise Unusable(BAD_SAMPLES)
    fs, is_guessed = _rate(row, details, len(values), clock)
    resolution = next((details[name] for name in codes.RESOLUTIONS if name in details), None)
    step, unit = (_number(resolution[_VALUE]), resolution[_UNIT]) if resolution else (1.0, "")
    place, channel = _wave_channel(
        fields[_CODE], fields[_PATH], fields[_SITE], fs, step, unit or fields[_UNIT]
    )
    start = clock.start_of(row, len(values) / fs)
    return [(place, Signal(channel, start, values, plain(fields[_PATH], _LONGEST_PART), is_guessed))]


def _rate(row: _Row, details: dict[str, list[str]], count: int, clock: _Clock) -> tuple[float, bool]:
    """In Hz, and whether it is only a guess from the wave's length."""
    given = next((details[name][_VALUE] for name in codes.RATES if name in details), None)
    period = details[codes.PERIOD][_VALUE] if codes.PERIOD in details else ""
    length, is_guessed = _number(period) / 1000 * count, False
    if given is None and not period:
        start, end = clock.read(row.order[_START]), clock.read(row.order[_END])
        if is_guessed := start is not None and end is not None and end > start:
            length = round((end or 0) - (start or 0), 2)  # the end can be a millisecond short
        else:
            length = _number(row.fields[_PERIOD]) / 1000 * count
    fs = _number(given) if given is not None else count / length if length > 0 else math.nan
    if not (max(MIN_FS, count / _LONGEST_WAVE_S) <= fs <= MAX_FS):
        raise Unusable(BAD_RATE)
    return float(round(fs)) if given is None and abs(fs - round(fs)) < _WHOLE_RATE * fs else fs, is_guessed


def _sited(name: str, site: str) -> str:
    site = plain(component(site, 2) or component(site), _LONGEST_PART)
    return name if site.lower() in ("", "unknown") else f"{name} {site}"


@codes.cached
def _wave_channel(code: str, path: str, site: str, fs: float, step: float, unit: str) -> tuple[int, Channel]:
    """Its place among a recording's channels, and the channel. An ECG's is in mV, whatever was sent."""
    term, (units, factor) = codes.wave_term(code), codes.unit_of(unit)
    units, size = units or term.units, step * factor
    if term.kind == "ecg" and (millivolts := millivolts_per(units)):
        units, size = "mV", size * millivolts
    if not _FINEST_STEP <= abs(size) <= _COARSEST_STEP:
        raise Unusable(BAD_SCALE)
    which = plain(path, _LONGEST_PART).split(".")[2:3] if term.numbered else []
    kind = "other" if term.kind == "ecg" and fs < MIN_ECG_FS else term.kind
    name = _sited(" ".join([term.name, *which]), site)
    return codes.place_of(term), Channel(name, fs, units, kind, None if size == 1 else 1 / size)


@codes.cached
def _numeric_channel(term: codes.Term, site: str, unit: str) -> Channel:
    return Channel(_sited(term.name, site), NUMERIC_FS, codes.unit_of(unit)[0] or term.units, "other")


def _numeric(row: _Row, clock: _Clock) -> list[tuple[int, Signal]]:
    """A row without a reading is a missing sample, which takes the last reading off the page."""
    fields, term = row.fields, codes.numeric_term(row.fields[_CODE])
    assert term is not None
    value = _number(fields[_VALUE])
    if fields[_STATUS] == "X" or value in _NO_READING or not abs(value) <= MAX_MAGNITUDE:
        if term.name.startswith("NIBP"):  # a cuff has none between two measurements
            return []
        value = math.nan
    channel = _numeric_channel(term, fields[_SITE], fields[_UNIT])
    signal = Signal(channel, clock.start_of(row, 0.0), np.array([value]), plain(fields[_PATH], _LONGEST_PART))
    return [(codes.place_of(term), signal)]
