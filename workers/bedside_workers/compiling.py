"""Compiles the later stages in other processes, which leave them in the cache, while this one does the first.

`python -m bedside_workers.compiling STAGE…` is such a process.
"""

import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
from numba.core import event

from bedside import Channel
from bedside.cores import usable_cores
from bedside.engine.beat import BEAT
from bedside.engine.pipeline import Engine
from bedside.engine.stage import Span

OWN_STAGES = 2  # conditioning and detection, which take about a third of the time
_HELPERS = 2

log = logging.getLogger(__name__)


def _engine() -> Engine:
    return Engine([Channel("II", 250, "mV")])


class Compilation(event.Listener):
    """Does nothing unless numba begins to compile, so a full cache costs no process and no message."""

    def __init__(self) -> None:
        self.stages = [stage.name for stage in _engine().stages]
        self.has_begun = False
        self.wants_help = usable_cores() > 1
        self._done: list[str] = []
        self._helpers: list[threading.Thread] = []

    def on_start(self, _: event.Event) -> None:
        if self.has_begun:
            return
        self.has_begun = True
        log.warning("compiling the analysis; this happens once, and takes about half a minute")
        for first in range(OWN_STAGES, OWN_STAGES + _HELPERS * self.wants_help):
            helper = threading.Thread(target=self._help, args=[self.stages[first::_HELPERS]], daemon=True)
            helper.start()
            self._helpers.append(helper)

    def on_end(self, _: event.Event) -> None:
        pass

    def note(self, *stages: str) -> None:
        for stage in stages:
            if self.has_begun and stage not in self._done:
                self._done.append(stage)
                log.warning(f"compiled {len(self._done)} of {len(self.stages)} stages: {stage}")

    def await_help(self) -> None:
        self.wants_help = False
        for helper in self._helpers:
            helper.join()

    def _help(self, stages: list[str]) -> None:
        """What a helper fails to do, this process does afterwards, and shows the error if there is one."""
        command, pipe = [sys.executable, "-P", "-m", __name__, *stages], subprocess.PIPE
        with (
            suppress(OSError),
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True) as child,
        ):
            for line in child.stdout or ():
                self.note(line.strip())


def _compile(names: list[str]) -> None:
    """A stage needs no earlier one for this: one blank beat and no new step have the right types."""
    engine = _engine()
    for stage in engine.stages:
        if stage.name in names:
            beats = np.zeros(1, BEAT)
            beats["time"], beats["usable"] = -5.0, 1  # in the blank history
            span = Span(engine.conditioner.signals.past(), beats)
            stage.process(span)
            stage.finish(span)
            print(stage.name, flush=True)


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _compile(sys.argv[1:])
