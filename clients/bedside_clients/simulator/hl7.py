"""Simulated monitors that send HL7 over MLLP, as docs/hl7.md describes it."""

import asyncio
import itertools
import math
import secrets
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from bedside_clients.bridge.hl7.mllp import frame
from bedside_clients.errors import UnreachableError
from bedside_clients.retry import Retry
from bedside_clients.simulator.patient import Patient

_FS = 500  # Hz, of the ECG
_ANSWER_S = 30.0
_INVALID = 32767
_MV, _MMHG = "266418^MDC_DIM_MILLI_VOLT^MDC", "266016^MDC_DIM_MMHG^MDC"
# By the patient's signal: OBX-3, OBX-4, every how many samples are sent, a step's size, and its unit.
_WAVES = {
    "ECG": ("131330^MDC_ECG_ELEC_POTL_II^MDC", "1.7.6.131330", 1, 0.001, _MV),
    "V1": ("131331^MDC_ECG_ELEC_POTL_V1^MDC", "1.7.6.131331", 1, 0.001, _MV),
    "BP": ("150032^MDC_PRESS_BLD_ART^MDC", "1.1.1.150032", 4, 0.1, _MMHG),
    "PLETH": ("150452^MDC_PULS_OXIM_PLETH^MDC", "1.3.1.150452", 4, 0.001, "262656^MDC_DIM_DIMLESS^MDC"),
}
_PER_MINUTE, _PERCENT = "264864^MDC_DIM_BEAT_PER_MIN^MDC", "262688^MDC_DIM_PERCENT^MDC"
_CUFF_EVERY_S = 60


def monitor_patient(scenario: str, seed: int) -> Patient:
    return Patient(scenario, seed, _FS, signals=tuple(_WAVES))


def messages(bed: str, patient: Patient, start: datetime) -> Iterator[bytes]:
    """One for each second of a `monitor_patient`, without end: numerics, then four waves."""
    record_number, recent = f"SIM{secrets.token_hex(4)}", np.zeros(0)
    for second in itertools.count():
        began, ended = (_stamp(start + timedelta(seconds=second + k)) for k in (0, 1))
        waves = dict(zip(_WAVES, patient.read(1), strict=True))
        recent = np.append(recent[-2 * _FS :], waves["BP"])
        numerics = _numeric_rows(patient, recent, has_cuff=second % _CUFF_EVERY_S == 5)
        segments = [
            f"MSH|^~\\&|BEDSIDE_SIMULATOR||||{ended}||ORU^R01^ORU_R01|{record_number}-{second}|P|2.6|||AL|NE",
            f"PID|||{record_number}",
            f"PV1||I|^^{bed}",
            f"OBR|1|||182777000^monitoring of patient^SCT|||{began}",
            *(f"OBX|{n}|{row}" for n, row in enumerate(numerics, 1)),
            f"OBR|2|||69121^MDC_OBS_WAVE_CTS^MDC|||{began}|{ended}",
            *(f"OBX|{n}|{row}" for n, row in enumerate(_wave_rows(waves), 1)),
        ]
        yield "".join(f"{segment}\r" for segment in segments).encode()


def _stamp(moment: datetime) -> str:
    return f"{moment:%Y%m%d%H%M%S}.{moment.microsecond // 1000:03}{moment:%z}"


def _numeric_rows(patient: Patient, pressure: np.ndarray, has_cuff: bool) -> Iterator[str]:
    figures = (pressure.max(), pressure.min(), pressure.mean())
    readings = [
        ("147842^MDC_ECG_HEART_RATE^MDC", patient.true_rate, _PER_MINUTE),
        ("150456^MDC_PULS_OXIM_SAT_O2^MDC", 97 if patient.true_rate else None, _PERCENT),
    ]
    for first, stem in [(150033, "ART"), (150021, "NONINV")][: 1 + has_cuff]:
        for k, part in enumerate(("SYS", "DIA", "MEAN")):
            readings.append((f"{first + k}^MDC_PRESS_BLD_{stem}_{part}^MDC", figures[k], _MMHG))
    for code, value, unit in readings:
        text, status = ("", "X") if value is None else (f"{value:.0f}", "R")
        yield f"NM|{code}|1.0.0.{code[:6]}|{text}|{unit}||DEMO|||{status}"


def _wave_rows(waves: dict[str, np.ndarray]) -> Iterator[str]:
    for name, (code, path, stride, step, unit) in _WAVES.items():
        counts = np.rint(waves[name][::stride] / step).clip(-_INVALID, _INVALID - 1).astype(int)
        yield f"NA|{code}|{path}|{'^'.join(map(str, counts.tolist()))}||||||R"
        yield f"NM|0^MDC_ATTR_SAMP_RATE^MDC|{path}.1|{_FS // stride}|264640^MDC_DIM_HZ^MDC|||||R"
        yield f"NM|2327^MDC_ATTR_NU_MSMT_RES^MDC|{path}.2|{step}|{unit}|||||R"
        yield f"NM|196660^MDC_EVT_INOP^MDC|{path}.3|{_INVALID}||||||R"


class Line:
    """A connection on which each message is sent, and sent again, until it is acknowledged."""

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._has_connected = False

    async def deliver(self, message: bytes) -> None:
        """Raises `UnreachableError` only if nothing has ever listened there."""
        retry = Retry(math.inf)
        while True:
            with suppress(OSError, EOFError, asyncio.LimitOverrunError):
                async with asyncio.timeout(_ANSWER_S):
                    reader, writer = self._streams = self._streams or await self._connect()
                    writer.write(frame(message))
                    if b"\rMSA|AA|" in await reader.readuntil(b"\x1c\r"):
                        return
            self.close()
            lost = f"no acknowledgement from {self._host}:{self._port}"
            if not self._has_connected:
                raise UnreachableError(f"{lost}; start `bedside bridge hl7`, or check the address")
            await retry.pause_or_raise(UnreachableError(lost))

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        streams = await asyncio.open_connection(self._host, self._port)
        self._has_connected = True
        return streams

    def close(self) -> None:
        if self._streams:
            self._streams[1].close()
        self._streams = None


async def run_monitor(
    line: Line, bed: str, patient: Patient, seconds: float, speed: float, on_first: Callable[[str], None]
) -> None:
    """Each second is sent when it has passed. `speed` 0 is flat out."""
    clock = asyncio.get_running_loop().time
    started = clock()
    try:
        for second, message in enumerate(messages(bed, patient, datetime.now(UTC)), 1):
            await asyncio.sleep(started + second / speed - clock() if speed else 0)
            await line.deliver(message)
            if second == 1:
                on_first(bed)
            if second >= seconds:
                return
    finally:
        line.close()
