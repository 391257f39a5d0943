"""The kinds of alarm. `AlarmLimits`, the protocol, the page and the table in docs/alarms.md follow from here.

A new kind is a row and a rule. A rule is a kernel of `(memory, view, episode)` that runs once a step, and
calls `episodes.hold` while its condition holds. Rules run in the order of the rows.
"""

from dataclasses import dataclass
from typing import Literal

Priority = Literal["high", "medium", "low"]
PRESETS = ("adult", "neonatal")
MAX_BEATS = 60  # the longest run that a limit may ask for


@dataclass(frozen=True)
class Limit:
    """A setting of a kind. Its range is wide: it refuses nonsense, such as milliseconds for seconds."""

    name: str
    label: str  # of its field on the page
    low: float
    high: float
    adult: float  # an int for a limit that counts
    neonatal: float


@dataclass(frozen=True)
class Kind:
    name: str
    title: str  # short enough for a tile of the ward
    raised_by: str
    priority: Priority
    rule: str | None  # as `module:kernel`; None if the service raises it, and not the analysis
    linger: float = 0.0  # s that it stays up after its condition last held, so that it does not flicker
    evidence: tuple[str, str] = ("seconds", "limit_seconds")  # names for an episode's `value` and `limit`
    limits: tuple[Limit, ...] = ()
    technical: bool = False  # about the signal, not the patient


_RATE = ("rate_bpm", "limit_bpm")
_ROWS = (
    Kind(
        "ventricular_fibrillation", "V fib", "fibrillation or flutter", "high",
        "bedside.stages.rhythm.ventricular:judge_fibrillation", 3.0, ("frequency_hz", "limit_seconds"),
        (Limit("fibrillation_seconds", "V fib for (seconds)", 2, 60, 4.0, 4.0),),
    ),
    Kind(
        "ventricular_tachycardia", "V tach", "a fast run of V beats", "high",
        "bedside.stages.rhythm.ventricular:judge_runs", 6.0, _RATE,
        (
            Limit("ventricular_tachycardia_bpm", "V tach over (beats a minute)", 50, 300, 100.0, 150.0),
            Limit("ventricular_tachycardia_beats", "V tach for (beats)", 3, MAX_BEATS, 5, 5),
        ),
    ),
    Kind(
        "asystole", "Asystole", "no beat", "high", "bedside.stages.rhythm.rates:judge_asystole",
        limits=(Limit("asystole_seconds", "Asystole after (seconds)", 1.5, 60, 4.0, 3.0),),
    ),
    Kind(
        "bradycardia", "Bradycardia", "a slow rate", "medium",
        "bedside.stages.rhythm.rates:judge_bradycardia", 5.0, _RATE,
        (
            Limit("bradycardia_bpm", "Bradycardia under (beats a minute)", 10, 200, 40.0, 100.0),
            Limit("bradycardia_beats", "Bradycardia for (beats)", 2, MAX_BEATS, 5, 5),
        ),
    ),
    Kind(
        "tachycardia", "Tachycardia", "a fast rate", "medium",
        "bedside.stages.rhythm.rates:judge_tachycardia", 5.0, _RATE,
        (
            Limit("tachycardia_bpm", "Tachycardia over (beats a minute)", 50, 350, 140.0, 200.0),
            Limit("tachycardia_beats", "Tachycardia for (beats)", 2, MAX_BEATS, 17, 17),
        ),
    ),
    Kind(
        "lead_off", "Lead off", "any lead flat or missing for 2 s", "low",
        "bedside.stages.rhythm.technical:judge_lead_off", 1.0, technical=True,
    ),
    Kind(
        "noise", "Noise", "no good lead for 6 s", "low",
        "bedside.stages.rhythm.technical:judge_noise", 4.0, technical=True,
    ),
    Kind("device_silent", "No data from device", "no chunk for a while", "low", None, technical=True),
    Kind("store_full", "Store full: data refused", "refused chunks", "low", None, technical=True),
    Kind("analysis_late", "Analysis late", "chunks that wait for a worker", "low", None, technical=True),
)  # fmt: skip

KINDS = {kind.name: kind for kind in _ROWS}
JUDGED = tuple(kind for kind in _ROWS if kind.rule)
LIMITS = {limit.name: limit for kind in _ROWS for limit in kind.limits}
