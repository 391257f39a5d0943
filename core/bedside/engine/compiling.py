"""Shares the compiling of routines with other processes, which leave their results in the cache.

Such a helper reads a job from each line of its input, and prints a line for each that it has done.
"""

import os
import pkgutil
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import event

from bedside.cores import usable_cores
from bedside.engine import type_text
from bedside.engine.compiler import Kernel, collector_paused

_MOST_HELPERS = 3
_HELPER = f"from {__name__} import serve; serve()"


class Job(NamedTuple):
    kernel: Any  # a `Kernel`
    arguments: tuple[Any, ...]  # their types

    @property
    def name(self) -> str:
        return f"{self.kernel.py_func.__module__}:{self.kernel.py_func.__qualname__}"

    @property
    def is_new(self) -> bool:
        """Whether its folder in the cache is still empty."""
        folder = self.kernel.stats.cache_path
        return bool(folder) and not any(Path(folder).glob("*"))


def job_for(kernel: Any, *arguments: Any) -> list[Job]:
    """For one that returns a whole number. Empty if it is at hand."""
    is_due = isinstance(kernel, Kernel) and not kernel.signatures
    return [Job(kernel, tuple(map(numba.typeof, arguments)))] if is_due else []


def compile_all(jobs: Sequence[Job], report: Callable[[str], None]) -> None:
    """What a helper fails to do is done here, which shows the error if there is one."""
    if jobs:
        _Compilation(jobs, report).run()
    for job in jobs:
        job.kernel.address(job.arguments)


class _Compilation(event.Listener):
    """A full cache costs no process and no report: those come only once numba begins to compile."""

    def __init__(self, jobs: Sequence[Job], report: Callable[[str], None]) -> None:
        self._count, self._report = len(jobs), report
        self._has_begun = False
        self._waiting = deque(jobs)
        self._done: list[Job] = []
        self._helpers: list[threading.Thread] = []

    def run(self) -> None:
        try:
            if any(job.is_new for job in self._waiting):  # numba takes a while to find that out
                self._begin()
            with event.install_listener("numba:compile", self), collector_paused():
                while job := self._next():
                    job.kernel.address(job.arguments)
                    self._note(job)
        finally:
            self._waiting.clear()
        for helper in self._helpers:
            helper.join()

    def on_start(self, _: event.Event) -> None:
        self._begin()

    def on_end(self, _: event.Event) -> None:
        pass

    def _begin(self) -> None:
        if self._has_begun:
            return
        self._has_begun = True
        self._report("compiling the analysis; this happens once, and takes under half a minute")
        for _count in range(min(usable_cores() - 1, _MOST_HELPERS, self._count - 1) * _can_start_python()):
            self._helpers.append(
                helper := threading.Thread(target=self._help, args=[self._next()], daemon=True)
            )
            helper.start()

    def _next(self) -> Job | None:
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def _note(self, job: Job) -> None:
        self._done.append(job)
        if self._has_begun:
            self._report(f"compiled {len(self._done)} of {self._count} parts")

    def _help(self, job: Job | None) -> None:
        pipe, environment = subprocess.PIPE, os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        command = [sys.executable, "-P", "-c", _HELPER]
        with (
            suppress(OSError),
            subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
            ) as child,
        ):
            assert child.stdin and child.stdout
            while job:
                child.stdin.write(f"{job.name} {type_text.as_text(job.arguments)}\n".encode())
                child.stdin.flush()
                if not child.stdout.readline():
                    return
                self._note(job)
                job = self._next()


def _can_start_python() -> bool:
    """Where Python is embedded in a program, `sys.executable` may be that program."""
    return Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")


def serve() -> None:
    """Until its input ends, even in the middle of a job."""
    asked = queue.Queue[str]()

    def read() -> None:
        try:
            for line in sys.stdin:
                asked.put(line)
        finally:
            os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    with collector_paused():
        while True:
            name, arguments = asked.get().split(maxsplit=1)
            pkgutil.resolve_name(name).address(type_text.from_text(arguments))
            print(flush=True)
