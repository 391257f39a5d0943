"""Many records on all cores, with the output in the order that one core would give it."""

import io
import multiprocessing
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from typing import TypeVar

from bedside.cores import usable_cores
from bedside.errors import BedsideError

Item = TypeVar("Item")
Result = TypeVar("Result")

ALONE_S = 2.0  # a batch that is done by then is not worth the start of other processes


def on_all_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`. `work`, the items and the results must bear pickling."""
    waiting, cores = deque(items), usable_cores()
    until = time.monotonic() + ALONE_S
    while waiting and (cores == 1 or len(waiting) == 1 or time.monotonic() < until):
        yield work(waiting.popleft())
    if not waiting:
        return
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _prepare)
    try:
        for result, printed, warned in pool.map(partial(_recorded, work), waiting):
            print(printed, end="", flush=True)
            print(warned, end="", file=sys.stderr)
            yield result
    except BrokenProcessPool:
        raise BedsideError("a process was killed, perhaps for want of memory; give fewer records") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare() -> None:
    from threadpoolctl import threadpool_limits

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    for library in ("OPENBLAS", "OMP", "MKL"):  # for those loaded later
        os.environ[f"{library}_NUM_THREADS"] = "1"
    threadpool_limits(1)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _recorded(work: Callable[[Item], Result], item: Item) -> tuple[Result, str, str]:
    try:
        with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as warned:
            return work(item), printed.getvalue(), warned.getvalue()
    except KeyboardInterrupt:
        os._exit(1)  # or it would begin the next record
