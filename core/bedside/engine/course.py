"""A conditioner and the stages after it, run over all the samples that it holds."""

import logging
from collections.abc import Callable, Iterator, Sequence

from bedside.engine.chain import ATTEND, Chain, jobs_of
from bedside.engine.compiling import compile_all
from bedside.engine.stage import Stage
from bedside.stages.condition import Conditioner

log = logging.getLogger(__name__)


class Course:
    def __init__(
        self, conditioner: Conditioner, stages: Sequence[Stage], report: Callable[[str], None] = log.info
    ) -> None:
        """`report` is told how the compiling goes, if there is any."""
        self._conditioner, self.span = conditioner, conditioner.span
        self._owners = [None, *(stage for stage in stages for _ in stage.routines)]
        routines = [conditioner.advancing, *(routine for stage in stages for routine in stage.routines)]
        compile_all(jobs_of(routines, self.span.bundle) + conditioner.jobs(), report)
        self.chain = Chain(routines, self.span.bundle)

    def rounds(self, reason: int | None = None) -> Iterator[None]:
        """The span's results must be collected each time that it yields, which it does at least once.

        `reason` is why the chain stopped, if it has just been run.
        """
        reason = self.chain.run() if reason is None else reason
        while True:
            if reason == ATTEND and (stage := self._owners[self.chain.place]):
                stage.attend(self.span)
            else:
                yield
                if reason != ATTEND and not self._conditioner.refill():
                    return
            reason = self.chain.run()
