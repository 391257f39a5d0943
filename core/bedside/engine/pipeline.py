"""The engine: the stages in their order, for one recording. A Monitor and a worker each drive one."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bedside.channel import Channel, Lineup
from bedside.engine import format_1, snapshot, upgrade
from bedside.engine.artefacts import verdict_of
from bedside.engine.chain import ATTEND
from bedside.engine.course import Course
from bedside.engine.records import joined
from bedside.engine.span import Span
from bedside.engine.stage import Stage
from bedside.results import Alarm, Representative, Update
from bedside.stages.atria.stage import Atria
from bedside.stages.condition import Conditioner
from bedside.stages.detect import Detector
from bedside.stages.encode import Encoder
from bedside.stages.label import Labeller
from bedside.stages.library.stream import Library
from bedside.stages.rhythm.limits import AlarmLimits
from bedside.stages.rhythm.stage import Rhythm
from bedside.timeline import Run

LIBRARY_SIZE = 32  # representatives


@dataclass(frozen=True)
class Reported:
    """What users have been told of a recording, by whichever engine."""

    beats: int
    last_beat_time: float
    since_snapshot: np.ndarray  # the packed beats
    representatives: Sequence[Representative]
    library_version: int
    alarms: Sequence[Alarm]  # all that the analysis has raised


class Engine:
    def __init__(
        self, channels: Sequence[Channel], limits: AlarmLimits | None = None, library_size: int = LIBRARY_SIZE
    ) -> None:
        self.channels = channels if isinstance(channels, Lineup) else Lineup(channels)
        self.names = [channel.name for channel in channels]
        self.conditioner = Conditioner(self.channels)
        self.detector = Detector(self.channels)
        self.encoder = Encoder()
        self.labeller = Labeller()
        self.atria = Atria()
        self.library = Library(self.channels, library_size)
        self.rhythm = Rhythm(self.channels, limits or AlarmLimits())
        self.restarted: list[str] = []  # the stages that had changed since the snapshot it came from
        self.notes: dict[str, Any] = {}  # plain JSON that its driver keeps in snapshots

    @property
    def stages(self) -> tuple[Stage, ...]:
        # Labels come before the library, so that it can keep a place for a rare class.
        return (
            self.conditioner,
            self.detector,
            self.encoder,
            self.labeller,
            self.atria,
            self.library,
            self.rhythm,
        )

    @property
    def editions(self) -> upgrade.Editions:
        return upgrade.editions_of(self.stages)

    def feed(self, samples: Sequence[ArrayLike], gap: float = 0.0) -> Update:
        self.conditioner.accept(samples, gap)
        return self.analyse()

    def feed_runs(self, runs: Sequence[np.ndarray | Run], gap: float = 0.0) -> Update:
        """`feed` for checked samples that a timeline has placed."""
        self.conditioner.accept_runs(runs, gap)
        return self.analyse()

    def add_channel(self, channel: Channel, first: int) -> None:
        """It is missing up to its sample `first`. The stages that weigh all channels learn them afresh."""
        channels, had_leads = self.channels.plus(channel), bool(self.conditioner.signals.leads)
        self.conditioner = self.conditioner.widened(channels, first)
        self.channels, self.names = channels, [*self.names, channel.name]
        old: list[Stage] = [self.detector, self.rhythm]
        self.detector, self.rhythm = Detector(channels), Rhythm(channels, AlarmLimits())
        fresh: list[Stage] = [
            stage
            for stage, before in zip((self.detector, self.rhythm), old, strict=True)
            if not upgrade.load(stage, self.editions, upgrade.save(before))
        ]
        if self.conditioner.signals.leads and not had_leads:  # so there was no library to keep
            self.encoder, self.library = Encoder(), Library(channels, self.library.size)
            fresh.insert(0, self.encoder)
        self._relearn(fresh)
        self._forget_course()
        self.rhythm.welcome(len(channels) - 1, first / channel.fs)

    @cached_property
    def course(self) -> Course:
        """It stays until a stage is replaced."""
        # The alarms that this version has no rule for end where it takes over.
        self.conditioner.span.alarms += self.rhythm.end_orphans(self.conditioner.seconds)
        return Course(self.conditioner, self.stages)

    def _forget_course(self) -> None:
        self.__dict__.pop("course", None)

    def analyse(self, reason: int | None = None) -> Update:
        """What the conditioner has accepted. `reason` is why its chain stopped, if that has just been run."""
        return _joined([self.collect() for _ in self.course.rounds(reason)])

    def collect(self) -> Update:
        """The results that wait in its span."""
        return Update(self.names, *self.conditioner.span.collect())

    def feed_live(self, values: np.ndarray, counts: Sequence[int]) -> Update | None:
        """A short chunk: float64, each channel's `counts` samples in turn. None if it must go to `feed`."""
        if not self.conditioner.accept_live(values, counts):
            return None
        reason = self.course.chain.run()
        return self.analyse(reason) if reason == ATTEND else Update(self.names, *self.course.span.collect())

    def flush(self) -> Update:
        if self.conditioner.ended:
            return Update(self.names)
        self.conditioner.end()
        analysed, span = self.analyse(), self.conditioner.span
        for stage in self.stages:
            stage.finish(span)
        return _joined([analysed, self.collect()])

    def confirm(self, representative: int, label: str, artefact: bool = False) -> None:
        self.library.confirm(representative, verdict_of(label, artefact))
        self._teach_labeller()

    def withdraw(self, representative: int) -> None:
        self.library.withdraw(representative)
        self._teach_labeller()

    def _teach_labeller(self) -> None:
        self.labeller.adapt(*self.library.confirmed_beats())

    def snapshot(self, compressed: bool = False) -> bytes:
        header = {
            "channels": [asdict(channel) for channel in self.channels],
            "added": self.channels.added,
            "notes": self.notes,
            "max_representatives": self.library.size,
            "stages": self.editions,
        }
        arrays = {name: array for stage in self.stages for name, array in upgrade.save(stage).items()}
        return snapshot.pack(header, arrays, compressed)

    @classmethod
    def restore(cls, data: bytes) -> Self:
        """Stages that have changed since keep what they owe, and learn the rest again."""
        number, header, arrays = snapshot.unpack(data)
        if number == 1:
            header, arrays = format_1.upgraded(header, arrays)
        channels = Lineup((Channel(**fields) for fields in header["channels"]), header.get("added", 0))
        engine = cls(channels, None, header["max_representatives"])
        engine.notes = header.get("notes", {})
        upgrade.refuse_newer(header["stages"], engine.editions)
        changed = [stage for stage in engine.stages if not upgrade.load(stage, header["stages"], arrays)]
        engine.restarted = [stage.name for stage in changed]
        engine._relearn(changed)
        return engine

    def _relearn(self, stages: Sequence[Stage]) -> None:
        """Let stages that hold only what they owe learn from the recent past."""
        signals = self.conditioner.signals
        if signals.stop_step:
            for stage in stages:
                stage.relearn(Span(signals.past(), self.library.typical_beats()))
        if self.labeller in stages:
            self._teach_labeller()

    def go_on_from(self, reported: Reported, library: Library, found: np.ndarray) -> Update:
        """Make what was reported this engine's own past, when it has read the same samples and differed.

        `library` is as the snapshot had it, and `found` holds this engine's beats since. The update has
        those of them that come after the last one reported.
        """
        self.library = library
        self._forget_course()
        library.go_on_from(reported.since_snapshot, reported.representatives, reported.library_version)
        self._teach_labeller()
        self.rhythm.go_on_from(reported.alarms, self.conditioner.seconds)
        self.detector.numbering.go_on_from(reported.beats, reported.last_beat_time)
        beats = self.detector.numbering.renumber(found)
        return Update(self.names, beats, retired=library.take(beats))


def _joined(updates: list[Update]) -> Update:
    if len(updates) == 1:
        return updates[0]
    return Update(
        updates[0].channel_names,
        joined([update.packed for update in updates]),
        joined([update.pulses for update in updates]),
        [alarm for update in updates for alarm in update.alarms],
        [pair for update in updates for pair in update.retired],
        next((update.skipped for update in updates if len(update.packed)), 0.0),
    )
