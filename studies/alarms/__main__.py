"""Measures the alarms: `python -m studies.alarms [challenge2015] [cudb] [DS1] [svdb] [DS2]`; all by default.

Cross-validation refits both models without a fifth of the records, and runs the Monitor on that fifth.
"""

import argparse
from collections import Counter
from functools import cache

import numpy as np

from bedside.scoring import challenge2015_score
from bedside.stages.rhythm.stage import Weights, shipped_weights
from studies import corpus
from studies.alarms.material import Examples, fibrillation_examples, run_examples
from studies.alarms.records import (
    CHALLENGE_KINDS,
    fibrillation_episodes,
    is_raised,
    monitor_record,
    until_alarm,
    verdict,
)
from studies.alarms.reference import is_justified, true_spans
from studies.train_alarms import fit_fibrillation, fit_runs

FOLDS = 5
IN_TIME_S = 10.0


@cache
def _examples() -> tuple[list[Examples], list[Examples]]:
    fibrillation, run = shipped_weights()
    return fibrillation_examples(), run_examples(Weights(fibrillation, 0 * run))


def held_out_weights(names: list[str]) -> dict[str, Weights]:
    """For each record, the models fitted without it. Neighbours in `names` go to different folds."""
    windows, runs = _examples()
    weights: dict[str, Weights] = {}
    for fold in range(FOLDS):
        held_out = names[fold::FOLDS]
        weights |= dict.fromkeys(
            held_out, Weights(fit_fibrillation(windows, held_out), fit_runs(runs, held_out))
        )
    return weights


def challenge() -> None:
    records = sorted((until_alarm(corpus.load(name)) for name in corpus.names("challenge2015")), key=verdict)
    names = np.array([record.name.split("/")[1] for record in records])
    kinds, true = (np.array(column) for column in zip(*map(verdict, records), strict=True))
    held_out = held_out_weights([record.name for record in records])
    for title, weights in (("in sample", {}), ("cross-validated", held_out)):
        outcomes = [monitor_record(record, weights.get(record.name)) for record in records]
        for when in ("flushed", "live"):
            raised = np.array([is_raised(getattr(o, when), k) for o, k in zip(outcomes, kinds, strict=True)])
            print(f"challenge2015, {title}, {when}: score {challenge2015_score(true, raised):.1f}")
            for kind in CHALLENGE_KINDS.values():
                real, false = true & (kinds == kind), ~true & (kinds == kind)
                print(
                    f"  {kind:25} true {raised[real].sum():2}/{real.sum():<2}  "
                    f"false {raised[false].sum():2}/{false.sum():<2} ",
                    *names[(raised != true) & (kinds == kind)],
                )


def cudb() -> None:
    names = corpus.names("cudb")
    for title, weights in (("in sample", {}), ("cross-validated", held_out_weights(names))):
        delays, as_fibrillation = [], 0
        for record in map(corpus.load, names):
            alarms = monitor_record(record, weights.get(record.name)).flushed
            for start, end in fibrillation_episodes(record):
                during = [a for a in alarms if a.start < end and (a.end or end) > start]
                raised = [a.raised for a in during if a.kind.startswith("ventricular")]
                delays.append(max(min(raised, default=np.inf) - start, 0))
                as_fibrillation += any(a.kind == "ventricular_fibrillation" for a in during)
        print(
            f"cudb, {title}: {np.isfinite(delays).sum()} of {len(delays)} episodes alarm, "
            f"{as_fibrillation} as fibrillation, {np.sum(np.array(delays) <= IN_TIME_S)} within "
            f"{IN_TIME_S:g} s; median delay {np.median(delays):.1f} s, longest {max(delays):.1f} s"
        )


def false_alarms(title: str, names: list[str]) -> None:
    hours, false, right = 0.0, Counter[str](), 0
    episodes, found = Counter[str](), Counter[str]()
    for record in map(corpus.load, names):
        hours += len(record.signals[0]) / record.channels[0].fs / 3600
        alarms = [alarm for alarm in monitor_record(record).flushed if not alarm.technical]
        spans = true_spans(record)
        wrong = [alarm for alarm in alarms if not is_justified(alarm, spans)]
        false.update(f"{record.name} {alarm.kind}" for alarm in wrong)
        right += len(alarms) - len(wrong)
        for kind, each in spans.items():
            episodes[kind] += len(each)
            found[kind] += sum(any(is_justified(alarm, {kind: [span]}) for alarm in alarms) for span in each)
    print(f"{title}: {false.total()} false and {right} true critical alarms in {hours:.1f} h")
    print("  false:", ", ".join(f"{what} x{count}" for what, count in false.items()) or "none")
    print("  episodes alarmed:", ", ".join(f"{k} {found[k]}/{n}" for k, n in episodes.items() if n))


def main() -> None:
    parts = {
        "challenge2015": challenge,
        "cudb": cudb,
        "DS1": lambda: false_alarms("mitdb DS1 and paced", corpus.mitdb(corpus.DS1 + corpus.PACED)),
        "svdb": lambda: false_alarms("svdb", corpus.names("svdb")),
        "DS2": lambda: false_alarms("mitdb DS2", corpus.mitdb(corpus.DS2)),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        if name not in parts:
            parser.error(f"there is no part {name!r}; use {', '.join(parts)}")
        parts[name]()


if __name__ == "__main__":
    main()
