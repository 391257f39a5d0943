"""The detector beside its peers, and what fusion adds: `python -m studies.detection.accuracy`."""

import argparse
import functools
from collections.abc import Callable

import numpy as np

from bedside import detect_beats
from bedside.scoring import Confusion, challenge2014_score, match_beats, score_record
from bedside.stages.detect.network import Model
from studies import corpus
from studies.detection.examples import run
from studies.detection.peers import PEERS
from studies.detection.scene import Scene, load_scene

Method = Callable[[Scene], np.ndarray]
ECG_LOST_AT_S = 120


def databases() -> dict[str, list[str]]:
    return {
        "mitdb": corpus.names("mitdb"),
        "DS2": corpus.mitdb(corpus.DS2),
        "svdb": corpus.names("svdb"),
        "nstdb": [name for name in corpus.names("nstdb") if "118" in name],
        "set-p": corpus.names("challenge2014-set-p"),
        "set-p2": corpus.names("challenge2014-set-p2"),
    }


def score(name: str, times: np.ndarray, start: float | None = None) -> Confusion:
    record = corpus.load(name)
    start = start or (0.0 if "challenge" in name else 300.0)
    return score_record(record.times, record.symbols, times, start=start)


def figure(database: str, scores: list[Confusion]) -> str:
    """The challenge's score on its own sets, and F1 on the others."""
    total = functools.reduce(lambda a, b: a + b, scores)
    return f"{challenge2014_score(scores) if database.startswith('set-') else total.qrs.f1:.2f}"


def on_first_lead(detector: Callable[[np.ndarray, float], np.ndarray]) -> Method:
    return lambda scene: detector(np.nan_to_num(scene.signals[0].astype(float)), scene.fs) / scene.fs


def ecg_alone(scene: Scene) -> np.ndarray:
    return run(scene.pick(scene.rows("ecg")))["time"]


def fused(scene: Scene) -> np.ndarray:
    return run(scene)["time"]


def vetoed(scene: Scene) -> np.ndarray:
    """The ECG's own beats that fusion lets stand."""
    own = ecg_alone(scene)
    return own[match_beats(own, fused(scene))[0]]


def lose_ecg(scene: Scene, kind: str, model: Model | None = None) -> Confusion:
    scene = scene.cut(0, scene.seconds).pick(scene.rows("ecg", kind))
    scene.signals[0][round(ECG_LOST_AT_S * scene.fs) :] = 0
    return score(scene.name, run(scene, model)["time"], ECG_LOST_AT_S)


def r_time_spread_ms(name: str) -> float:
    record, found = corpus.load(name), fused(load_scene(name))
    normal = record.times[record.symbols == "N"]
    in_reference, in_found = match_beats(normal, found)
    return 1000 * float(np.std(found[in_found] - normal[in_reference])) if len(in_found) > 10 else np.nan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="XQRS alone takes several minutes")
    peers = {} if parser.parse_args().no_peers else PEERS
    methods = {name: on_first_lead(detector) for name, detector in peers.items()} | {
        "`detect_beats`, first lead": on_first_lead(detect_beats),
        "All ECG leads": ecg_alone,
        "+ other signals as a veto": vetoed,
        "+ beats that they add": fused,
    }
    sets = databases()
    print("| |", " | ".join(sets), "|\n|---|" + "---|" * len(sets))
    for title, method in methods.items():
        scores = {name: score(name, method(load_scene(name))) for name in set().union(*sets.values())}
        print(
            f"| {title} |",
            " | ".join(figure(d, [scores[n] for n in names]) for d, names in sets.items()),
            "|",
            flush=True,
        )
    scenes = [load_scene(name) for name in sets["set-p"]]
    for kind in ("bp", "sv", "eog"):
        lost = [lose_ecg(scene, kind) for scene in scenes if scene.rows(kind)]
        print(f"set-p, ECG zeroed after {ECG_LOST_AT_S} s, {kind} left: F1 {figure(kind, lost)} after that")
    spread = np.nanmedian([r_time_spread_ms(name) for name in sets["mitdb"]])
    print(f"R time about the reference, normal beats of mitdb: median SD {spread:.2f} ms")


if __name__ == "__main__":
    main()
