"""Shares the compiling of the stages with other processes, which leave their results in the cache.

`python -m bedside_workers.compiling` is such a process. It reads a stage's name from each line of its input.
"""

import logging
import os
import queue
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress

import numpy as np
from numba.core import event

from bedside import Channel
from bedside.cores import usable_cores
from bedside.engine.beat import BEAT
from bedside.engine.pipeline import Engine
from bedside.engine.span import Span

_MOST_HELPERS = 3
_SLOWEST = ("detect", "rhythm", "label", "library")  # which begin first, so that all end together

log = logging.getLogger(__name__)


def _engine() -> Engine:
    return Engine([Channel("II", 250, "mV")])


class Compilation(event.Listener):
    """A full cache costs no process and no message: those come only once numba begins to compile."""

    def __init__(self) -> None:
        self.stages = list(dict.fromkeys([*_SLOWEST, *(stage.name for stage in _engine().stages)]))
        self._has_begun = False
        self._waiting = deque(self.stages)
        self._done: list[str] = []
        self._helpers: list[threading.Thread] = []

    def run(self) -> None:
        """What a helper fails to do is left for the first use, which shows the error if there is one."""
        with event.install_listener("numba:compile", self):
            while name := self._next():
                compile_stage(name)
                self._note(name)
        for helper in self._helpers:
            helper.join()

    def on_start(self, _: event.Event) -> None:
        if self._has_begun:
            return
        self._has_begun = True
        log.warning("compiling the analysis; this happens once, and takes under half a minute")
        for _count in range(min(usable_cores() - 1, _MOST_HELPERS, len(self._waiting))):
            self._helpers.append(helper := threading.Thread(target=self._help, daemon=True))
            helper.start()

    def on_end(self, _: event.Event) -> None:
        pass

    def _next(self) -> str | None:
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def _note(self, name: str) -> None:
        self._done.append(name)
        if self._has_begun:
            log.warning(f"compiled {len(self._done)} of {len(self.stages)} stages: {name}")

    def _help(self) -> None:
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        with (
            suppress(OSError),
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True) as child,
        ):
            assert child.stdin and child.stdout
            while name := self._next():
                print(name, file=child.stdin, flush=True)
                if not child.stdout.readline():
                    return
                self._note(name)


def compile_stage(name: str) -> None:
    """It needs no earlier one for this: one blank beat and no new step have the right types."""
    engine = _engine()
    (stage,) = (each for each in engine.stages if each.name == name)
    if stage is engine.conditioner:
        engine.conditioner.accept([np.zeros(1)], 0.0)
        engine.conditioner.advance()
    beats = np.zeros(1, BEAT)
    beats["time"], beats["usable"] = -5.0, 1  # in the blank history
    span = Span(engine.conditioner.signals.past(), beats)
    stage.process(span)
    stage.finish(span)


def _read_until_parent_ends(names: "queue.Queue[str]") -> None:
    for line in sys.stdin:
        names.put(line.strip())
    os._exit(0)


if __name__ == "__main__":
    asked = queue.Queue[str]()
    threading.Thread(target=_read_until_parent_ends, args=[asked], daemon=True).start()
    while True:
        compile_stage(asked.get())
        print(flush=True)
