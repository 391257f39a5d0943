"""What can happen to a simulated patient."""

from dataclasses import dataclass
from typing import Literal

CYCLE = 60.0  # s; an episode comes back once a minute, so that nobody waits long to see it


@dataclass(frozen=True)
class Episode:
    """Something that happens from `start` to `end` seconds into every minute."""

    kind: Literal["vt", "vf", "asystole", "lead_off", "noise"]
    start: float
    end: float

    def covers(self, time: float) -> bool:
        return self.start <= time % CYCLE < self.end


@dataclass(frozen=True)
class Scenario:
    description: str
    rate: float = 72.0  # of the underlying rhythm, beats a minute
    rhythm: Literal["sinus", "ectopic", "bigeminy", "paced", "af"] = "sinus"
    episode: Episode | None = None
    size: float = 1.0  # of the heart: scales the width of its complexes and the delay of its pulses
    hook_up: float = 0.0  # s at the start, in which the electrodes are being attached


SCENARIOS = {
    "normal": Scenario("sinus rhythm"),
    "ectopic": Scenario("single ventricular and supraventricular premature beats", rhythm="ectopic"),
    "bigeminy": Scenario("every second beat is ventricular, from 12 s on", rate=76, rhythm="bigeminy"),
    "vt": Scenario("runs of ventricular tachycardia", rate=84, episode=Episode("vt", 24, 36)),
    "paced": Scenario("ventricular pacing", rate=70, rhythm="paced"),
    "lead_off": Scenario("the first ECG lead falls off", rate=66, episode=Episode("lead_off", 25, 45)),
    "af": Scenario("atrial fibrillation", rate=92, rhythm="af"),
    "noisy": Scenario("movement and muscle noise on the first ECG lead", episode=Episode("noise", 25, 40)),
    "asystole": Scenario("the heart stops", episode=Episode("asystole", 30, 40)),
    "vf": Scenario("ventricular fibrillation", episode=Episode("vf", 30, 45)),
    "bradycardia": Scenario("sinus bradycardia", rate=34),
    "tachycardia": Scenario("sinus tachycardia", rate=160),
    "hook_up": Scenario("the electrodes are attached in the first 12 s", hook_up=12),
    "neonate": Scenario("a newborn: fast, with narrow complexes and a low pressure", rate=150, size=0.5),
}

# Bed n of a mixed ward plays DEMO_WARD[n % len(DEMO_WARD)].
DEMO_WARD = ("normal", "bigeminy", "vt", "paced", "lead_off", "ectopic", "af", "normal")
