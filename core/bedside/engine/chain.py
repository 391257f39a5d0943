"""Routines that run in turn on one span, round after round, with no Python between them."""

from collections.abc import Sequence

import numpy as np

from bedside.engine.compiling import Job, job_for
from bedside.engine.kernel import kernel
from bedside.engine.routine import Bundle, Routine, call, words_at

# What a routine returns. One that stops the chain is called again when that goes on.
GO_ON = 0
ATTEND = 1  # Python has something to do first
WAIT, WAIT_WITH_BEATS = 2, 3  # for more samples
ONCE = 4  # the chain has no routine left, and does not repeat
_RUNNING = -1

_PLACE, _LENGTH, _REPEATS, _SHARED, _ROUTINES = range(5)  # then two words for each routine


class Chain:
    def __init__(self, routines: Sequence[Routine], shared: Bundle, repeats: bool = True) -> None:
        self._kept = routines, shared
        addresses = [word for each in routines for word in (each.address(shared), each.own.address)]
        self._words = np.array([0, len(routines), repeats, shared.address, *addresses], np.int64)
        self.address: int = self._words.ctypes.data
        self._alone = np.array([self.address, GO_ON], np.int64)

    @property
    def place(self) -> int:
        """Of the routine that stopped it."""
        return int(self._words[_PLACE])

    def run(self) -> int:
        """Returns why it stopped."""
        return _run(self._alone)


def jobs_of(routines: Sequence[Routine], shared: Bundle) -> list[Job]:
    """What a chain of them has yet to compile. The later stages come first, since they take longest."""
    jobs = [job for routine in reversed(routines) for job in routine.jobs(shared)]
    return jobs + job_for(_run, np.zeros(2, np.int64))


def run_together(addresses: Sequence[int]) -> Sequence[int | Exception]:
    """Why each chain stopped. What one of them raises stops no other.

    Each routine runs for all before the next, so that its code and its model stay in the processor's cache.
    """
    if not addresses:
        return []
    jobs = np.array([*addresses, *addresses], np.int64)
    try:
        _run(jobs)
    except Exception as error:
        reasons = jobs[len(addresses) :].tolist()
        if _RUNNING not in reasons:
            raise
        rest = iter(run_together([at for at, why in zip(addresses, reasons, strict=True) if why == GO_ON]))
        return [error if why == _RUNNING else next(rest) if why == GO_ON else why for why in reasons]
    return jobs[len(addresses) :].tolist()


@kernel
def _run(jobs: np.ndarray) -> int:
    """`jobs` has the chains' addresses, and then room for why they stopped. Returns the last one's reason."""
    count = going = len(jobs) // 2
    longest = 0
    for job in range(count):
        jobs[count + job], longest = GO_ON, max(longest, words_at(jobs[job])[_LENGTH])
    while going:
        for place in range(longest):
            for job in range(count):
                chain = words_at(jobs[job])
                if jobs[count + job] != GO_ON or chain[_PLACE] != place:
                    continue
                jobs[count + job] = _RUNNING
                reason = call(chain[_ROUTINES + 2 * place], chain[_ROUTINES + 2 * place + 1], chain[_SHARED])
                if reason == GO_ON:
                    chain[_PLACE] = place + 1 if place + 1 < chain[_LENGTH] else 0
                    reason = GO_ON if chain[_PLACE] or chain[_REPEATS] else ONCE
                jobs[count + job], going = reason, going - (reason != GO_ON)
    return jobs[2 * count - 1]
