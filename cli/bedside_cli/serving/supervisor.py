"""Keeps child processes running, and stops them in order."""

import asyncio
import logging
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

_LOOK_S = 0.1
_STEADY_S = 10.0  # a child that lived this long is restarted at once; others after ever longer pauses
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0
_GRACE_S = 8.0  # between asking a child to stop and killing it

Process = subprocess.Popen[bytes]

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Child:
    name: str
    launch: Callable[[], Process]
    last_words: Callable[[], str] = str
    process: Process | None = None
    started_at: float = 0.0
    pause: float = 0.0

    def start(self) -> None:
        self.process, self.started_at = self.launch(), time.monotonic()
        log.info("started", extra={"child": self.name, "child_pid": self.process.pid})

    @property
    def has_died(self) -> bool:
        return self.process is not None and self.process.poll() is not None

    async def keep_running(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            if self.process is not None and self.has_died:
                facts = {"child": self.name, "code": self.process.returncode}
                cause = {"cause": words} if (words := self.last_words()) else {}
                log.warning("died; starting it again", extra=facts | cause)
                _reap(self.process)
                steady = time.monotonic() - self.started_at > _STEADY_S
                self.pause = 0.0 if steady else min(max(2 * self.pause, _FIRST_PAUSE_S), _LONGEST_PAUSE_S)
                await asyncio.sleep(self.pause)
                self.start()


def _reap(process: Process) -> None:
    process.wait()
    if process.stdin:
        with suppress(OSError):
            process.stdin.close()


def stop_together(children: Sequence[Child]) -> None:
    processes = [child.process for child in children if child.process is not None]
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _GRACE_S
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(max(0.0, deadline - time.monotonic()))
        process.kill()
        _reap(process)
