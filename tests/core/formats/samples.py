"""One stretch of two-lead ECG, written in every form that is read."""

from datetime import datetime, timedelta

import edfio
import numpy as np
import wfdb

from bedside.formats.read.window import WindowReader
from bedside_clients.simulator import Patient

FS, GAIN = 360, 200
START = datetime(2024, 3, 31, 23, 59, 55)  # so that midnight falls inside


def simulated_ecg(seconds):
    """Samples by leads, in mV, in whole ADC counts."""
    leads = Patient("ectopic", seed=1, fs=FS, signals=("ECG", "V1")).read(seconds)
    return np.rint(np.column_stack(leads).astype(float) * GAIN) / GAIN


def whole(source):
    """Every sample of a source on its time line, with NaN in the gaps."""
    return WindowReader(source)(0, source.seconds)


def write_wfdb(folder, name, ecg, fmt="212", names=("II", "V1"), gain=GAIN, units="mV"):
    count = len(names)
    digital = np.rint(ecg * gain).astype(int)
    scale = {"adc_gain": [gain] * count, "baseline": [0] * count, "fmt": [fmt] * count}
    wfdb.wrsamp(name, FS, [units] * count, list(names), d_signal=digital, write_dir=str(folder), **scale)
    return folder / name


def write_edf(path, ecg, **options):
    file, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    ranges = {"physical_range": (-10, 10), "digital_range": (-10 * GAIN, 10 * GAIN)}
    leads = zip(("II", "V1"), ecg.T, strict=True)
    file(
        [signal(x, FS, label=name, physical_dimension="mV", **ranges) for name, x in leads], **options
    ).write(path)
    return path


def stamp(row, layout):
    moment = START + timedelta(seconds=row / FS)
    return moment.strftime(layout.replace("%3f", f"{moment.microsecond // 1000:03}"))


def table(ecg, head="time,II,V1\n", time=lambda i: f"{i / FS:.6f}", cell="{:.3f}".format, sep=",", end="\n"):
    rows = ([*([time(i)] if time else []), *map(cell, row)] for i, row in enumerate(ecg.tolist()))
    return head + "".join(sep.join(row) + end for row in rows)


def _commas(ecg, head, sep, **options):
    return head + table(ecg, "", sep=sep, **options).replace(".", ",")


def _microvolts(x):
    return f"{x * 1000:.0f}"


def _jittered(ecg):
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(ecg))
    return table(ecg, time=lambda i: f"{(i + jitter[i]) / FS:.6f}")


def _spaced_out(ecg):
    lines = table(ecg).splitlines()
    return "\n".join([lines[0], "", *lines[1:50], ",,", "", *lines[50:], ",,", "End of export", ""])


# Each form gives text or bytes. Those whose name ends in "fs" need to be told the rate.
CSV_FORMS = {
    "plain": table,
    "semicolons and decimal commas": lambda x: _commas(x, "Zeit;II;V1\r\n", ";", end="\r\n"),
    "quoted decimal commas": lambda x: table(
        x, time=lambda i: f'"{i / FS:.5f}"'.replace(".", ","), cell=lambda v: f'"{v:g}"'.replace(".", ",")
    ),
    "tabs in UTF-16": lambda x: table(x, "t\tII\tV1\n", sep="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda x: table(x).encode("utf-16-be"),
    "BOM and quoted headings": lambda x: table(x, '"time","II","V1"\n').encode("utf-8-sig"),
    "microvolts in Windows-1252": lambda x: table(x, "t [s],II [µV],V1 (µV)\n", cell=_microvolts).encode(
        "cp1252"
    ),
    "microvolts in DOS": lambda x: table(x, "t,II [µV],V1 [µV]\n", cell=_microvolts).encode("cp850"),
    "thousands": lambda x: table(x, "t;II_uV;V1_uV\n", cell=lambda v: f"{v * 1000:,.0f}", sep=";"),
    "title and units": lambda x: table(
        x,
        'Export of "bed 4,,\n2024\nPatient,17\n\ntime,II,V1\nms,uV,uV\n',
        lambda i: f"{i / 0.36:.2f}",
        _microvolts,
    ),
    "accountants' negatives": lambda x: table(x, cell=lambda v: f"({-v:.3f})" if v < 0 else f"{v:.3f}"),
    "no header": lambda x: table(x, "sep=,\n"),
    "serial dates and a total": lambda x: (
        table(x, "Date,t,II,V1\n", lambda i: f"45000,{i / FS}") + "Total,,9,9\n"
    ),
    "no header or time, fs": lambda x: table(x, "", None),
    "rate in the title": lambda x: table(x, "Sampling rate: 360 Hz\nII,V1\n", None),
    "sample numbers, fs": lambda x: table(x, "'sample #','II','V1'\n", str),
    "counter that wraps, fs": lambda x: table(x, "Sample Index, II, V1\n", lambda i: str(i % 256), sep=", "),
    "whole milliseconds": lambda x: table(x, time=lambda i: f"{i / 0.36:.0f}"),
    "hundredths of a second": lambda x: table(x, time=lambda i: f"{i / FS:.2f}"),
    "jitter": _jittered,
    "packets": lambda x: table(x, time=lambda i: f"{i // 20 * 20 / FS + i % 20 * 1e-5:.5f}"),
    "Unix milliseconds": lambda x: table(x, time=lambda i: f"{1.7e12 + i / 0.36:.0f}"),
    "spreadsheet days": lambda x: table(x, time=lambda i: f"{45000.5 + i / FS / 86400:.10f}"),
    "ISO timestamps": lambda x: table(x, time=lambda i: stamp(i, "%Y-%m-%dT%H:%M:%S.%f+02:00")),
    "American timestamps": lambda x: table(x, time=lambda i: stamp(i, "%m/%d/%Y %I:%M:%S.%3f %p")),
    "whole seconds": lambda x: table(x, time=lambda i: stamp(i + 100, "%d.%m.%Y %H:%M:%S")),
    "date and time apart": lambda x: table(
        x, "Date;Time;II;V1\n", lambda i: stamp(i, "%d.%m.%Y;%H:%M:%S,%3f"), sep=";"
    ),
    "clock past midnight": lambda x: table(x, time=lambda i: stamp(i, "%H:%M:%S.%3f")),
    "rdsamp": lambda x: table(
        x,
        "'Elapsed time','II','V1'\n'hh:mm:ss.mmm','mV','mV'\n",
        lambda i: f"'{i // 21600}:{i / FS % 60:06.3f}'",
    ),
    "pandas index": lambda x: table(x, ",time,II,V1\n", lambda i: f"{i},{i / FS}"),
    "numpy savetxt": lambda x: table(x, "# time [s] II [mV] V1 [mV]\n", cell="{: .18e}".format, sep=" "),
    "remarks column": lambda x: table(
        x, "event,time,II,V1,\n", lambda i: f"{'cough' * (i == 9)},{i / FS}", end=",\n"
    ),
    "empty rows and a footer": _spaced_out,
}


def write_csv(folder, form, ecg):
    """The file, and the `fs` that it needs."""
    content = CSV_FORMS[form](ecg)
    path = folder / "ecg.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path, FS if form.endswith("fs") else None
