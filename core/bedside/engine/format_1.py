"""Reads a snapshot of format 1, which had no stages, into the form of format 2.

The names and numbers here are those of that format, and do not follow the present code.
"""

import math
from typing import Any

import numpy as np

from bedside.engine.snapshot import State, as_array, named, under

_MODELS = {"condition": "", "detect": "", "encode": "", "label": "4d73c70e623e", "library": "", "rhythm": ""}
_OPENING_STEPS = 20  # in which beats were counted and not yet reported
_RATE, _DURATION = ("rate_bpm", "limit_bpm"), ("seconds", "limit_seconds")
_EVIDENCE = {
    "asystole": _DURATION,
    "ventricular_fibrillation": ("frequency_hz", "limit_seconds"),
    "ventricular_tachycardia": _RATE,
    "bradycardia": _RATE,
    "tachycardia": _RATE,
    "lead_off": _DURATION,
    "noise": _DURATION,
}


def upgraded(header: dict[str, Any], old: State) -> tuple[dict[str, Any], State]:
    inputs, (path,), library = old["condition.inputs"], old["fuse.path"], under("library", old)
    reported = path["next_index"] if old["quality.end"][0] >= _OPENING_STEPS else 0
    arrays = {
        **named("condition.owed", under("condition", old)),
        **named("condition.owed.samples", under("samples", old)),
        **named("condition.owed.quality", under("quality", old)),
        **named("condition.learnt.ecg", under("ecg", old)),
        "condition.learnt.notches": old["baseline.notches"],
        "condition.learnt.centre": inputs["centre"],
        "condition.learnt.spread": inputs["spread"],
        "detect.owed.reported": np.array(
            [(reported, path["last_time"] if reported else -1.0)], [("beats", "<i8"), ("last_time", "<f8")]
        ),
        **named("encode.learnt", under("encode", old)),
        **named("label.learnt", under("label", old)),
        **named("library.learnt", {name: library.pop(name) for name in ("basis", "gram")}),
        **named("library.owed", library),
        **named("rhythm.owed", _rhythm(old["rhythm.memory"], [each["name"] for each in header["channels"]])),
    }
    stages = {name: {"version": 1, "model": model} for name, model in _MODELS.items()}
    return header | {"stages": stages}, arrays


def _rhythm(memory: np.ndarray, names: list[str]) -> State:
    heart, ring, episodes = memory["heart"][0], memory["ring"][0], memory["alarms"][0]
    lasting = [
        _alarm(kind, episode, names)
        for kind, episode in zip(_EVIDENCE, episodes, strict=True)
        if episode["active"]
    ]
    return {
        "limits": memory["limits"],
        "beats": ring[np.arange(max(heart["known"] - len(ring), 0), heart["decided"]) % len(ring)],
        "alarms": as_array({"raised": int(heart["alarms_raised"]), "lasting": lasting}),
        **{f"episodes.{kind}": episodes[i : i + 1] for i, kind in enumerate(_EVIDENCE)},
    }


def _alarm(kind: str, episode: np.void, names: list[str]) -> dict[str, Any]:
    value, limit = _EVIDENCE[kind]
    evidence: dict[str, Any] = {value: round(float(episode["value"]), 1), limit: float(episode["limit"])}
    if episode["beats"]:
        evidence["beats"] = int(episode["beats"])
    if not math.isnan(episode["odds"]):
        evidence["probability"] = round(1 / (1 + math.exp(-episode["odds"])), 2)
    evidence["channels"] = [name for i, name in enumerate(names) if int(episode["channels"]) >> i & 1]
    return {
        "id": int(episode["id"]),
        "kind": kind,
        "start": round(float(episode["start"]), 3),
        "end": None,
        "raised": round(float(episode["raised"]), 3),
        "technical": kind in ("lead_off", "noise"),
        "evidence": evidence,
    }
