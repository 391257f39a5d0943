"""The public databases that the studies use, decoded once and kept in a cache."""

import json
import os
import tomllib
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from bedside import Channel

DS1 = (
    101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122,
    124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230,
)  # fmt: skip
# For reporting only: nothing is fitted or tuned on these.
DS2 = (
    100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210,
    212, 213, 214, 219, 221, 222, 228, 231, 232, 233, 234,
)  # fmt: skip
PACED = (102, 104, 107, 217)

MANIFEST = tomllib.loads(Path(__file__).with_name("manifest.toml").read_text())
CACHE = Path(os.environ.get("BEDSIDE_STUDY_CACHE", Path(__file__).parents[1] / ".cache"))


@dataclass
class Record:
    name: str  # as in "mitdb/101"
    channels: list[Channel]
    signals: list[np.ndarray]  # float32, in the channels' units
    times: np.ndarray  # of all reference annotations, beats or not, in seconds
    symbols: np.ndarray
    notes: np.ndarray  # the annotations' rhythm notes
    comments: list[str]  # of the header


def data_folder() -> Path:
    folder = os.environ.get("BEDSIDE_TEST_DATA")
    if not folder:
        raise SystemExit("Set BEDSIDE_TEST_DATA to the folder that holds mitdb, svdb and the others.")
    return Path(folder)


def names(database: str) -> list[str]:
    """The records that the manifest lists, whatever else the folder holds."""
    entry = MANIFEST[database]
    if series := entry.get("numbered"):
        records = [
            series["name"].format(n) for n in range(series["first"], series["last"] + 1, series["step"])
        ]
    else:
        records = [entry.get("prefix", "") + record for record in entry["records"].split()]
    return [f"{database}/{record}" for record in records]


def mitdb(numbers: tuple[int, ...]) -> list[str]:
    return [f"mitdb/{number}" for number in numbers]


def load(name: str) -> Record:
    path = CACHE / "records" / f"{name.strip('/')}.npz"
    if not path.exists():
        _decode(name, path)
    with np.load(path) as saved:
        header = json.loads(str(saved["header"]))
        channels = [Channel(**fields) for fields in header["channels"]]
        annotations = saved["times"], saved["symbols"], saved["notes"]
        return Record(name, channels, list(saved["signals"]), *annotations, header["comments"])


def _decode(name: str, path: Path) -> None:
    import wfdb

    source = str(data_folder() / name)
    record = wfdb.rdrecord(source)
    channels = [Channel(n, record.fs, u) for n, u in zip(record.sig_name, record.units, strict=True)]
    header = {"channels": [asdict(c) | {"kind": None} for c in channels], "comments": record.comments}
    annotator = next((suffix for suffix in ("atr", "ii") if Path(f"{source}.{suffix}").exists()), None)
    marks = wfdb.rdann(source, annotator) if annotator else None
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.npz")
    np.savez(
        partial,
        header=json.dumps(header),
        signals=np.ascontiguousarray(record.p_signal.T, np.float32),
        times=marks.sample / (marks.fs or record.fs) if marks else np.zeros(0),
        symbols=np.array(marks.symbol if marks else [], str),
        notes=np.array([note.strip("\0") for note in marks.aux_note] if marks else [], str),
    )
    partial.replace(path)
