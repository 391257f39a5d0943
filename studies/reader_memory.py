"""Peak memory and CPU time of the file readers, on 30 minutes and on 24 hours of two-lead ECG.

python -m studies.reader_memory
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

from bedside.formats import open_record
from bedside_clients.simulator import Patient

FS, GAIN = 128, 200
MINUTES = (30, 24 * 60)
LEADS = ("II", "V1")


def write(path: Path, minute: np.ndarray, minutes: int) -> None:
    """Repeat one minute of counts."""
    with path.open("wb") as file:
        if path.suffix == ".csv":
            file.write(f"time,{','.join(LEADS)}\n".encode())
            cells = [f",{first / GAIN},{second / GAIN}\n" for first, second in minute.tolist()]
            for start in range(0, 60 * minutes, 60):
                file.write("".join(f"{start + i / FS:.3f}{row}" for i, row in enumerate(cells)).encode())
            return
        if path.suffix == ".dat":
            lines = [f"{path.stem} 2 {FS}", *(f"{path.name} 16 {GAIN} 16 0 0 0 0 {lead}" for lead in LEADS)]
            path.with_suffix(".hea").write_text("\n".join(lines))
            body = minute.astype("<i2").tobytes()
        else:
            flavour = path.suffix[1:].capitalize()
            signal = getattr(edfio, f"{flavour}Signal")
            signals = [signal(x / GAIN, FS, label=lead) for x, lead in zip(minute.T, LEADS, strict=True)]
            data = getattr(edfio, flavour)(signals).to_bytes()
            header, body = data[: 3 * 256], data[3 * 256 :]
            file.write(header[:236] + f"{60 * minutes:<8}".encode() + header[244:])  # its count of records
        for _ in range(minutes):
            file.write(body)


def read(path: Path) -> tuple[float, float, int]:
    """Peak resident MB of this process, its CPU seconds, and the samples read."""
    samples = sum(len(chunk.samples[0]) for chunk in open_record(path).chunks(300))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak / 1e6, time.process_time(), samples


def main() -> None:
    minute = np.rint(np.column_stack(Patient(fs=FS, signals=("ECG", "V1")).read(60)) * GAIN).astype(int)
    print("File  Minutes  Peak MB  CPU s")
    for suffix in (".dat", ".edf", ".bdf", ".csv"):
        for minutes in MINUTES:
            with (
                tempfile.TemporaryDirectory() as folder,
                multiprocessing.get_context("forkserver").Pool(1) as fresh,
            ):
                write(path := Path(folder, f"ecg{suffix}"), minute, minutes)
                peak, cpu, samples = fresh.apply(read, [path])
            assert samples == minutes * len(minute)
            print(f"{suffix}  {minutes:7}  {peak:7.1f}  {cpu:5.1f}", flush=True)


if __name__ == "__main__":
    main()
