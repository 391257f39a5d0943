"""Which records the alarms are fitted and tuned on, and which are locked away to be scored."""

import zlib

from studies import corpus

FOLDS = 3


def _patient(name: str) -> str:
    return name.rsplit("_", 1)[0] if name.startswith("cpsc2021") else name


def locked(database: str) -> list[str]:
    """The records of every third patient."""
    names = corpus.names(database)
    patients = set(sorted(set(map(_patient, names)))[2::3])
    return [name for name in names if _patient(name) in patients]


def unlocked(database: str) -> list[str]:
    return sorted(set(corpus.names(database)) - set(locked(database)))


def holter_names() -> list[str]:
    """The records with labelled beats that may be fitted on."""
    return corpus.mitdb(corpus.DS1 + corpus.PACED) + corpus.names("svdb")


def fold_of(name: str) -> int:
    return zlib.crc32(_patient(name).encode()) % FOLDS
