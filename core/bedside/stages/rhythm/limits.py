"""The limits of the critical alarms."""

import numbers
from dataclasses import dataclass, fields
from typing import Any

from bedside.errors import InputError

MAX_BEATS = 60  # the longest run that a limit may ask for

# What each limit may be. The ranges are wide: they refuse nonsense, such as milliseconds for seconds.
RANGES: dict[str, tuple[float, float]] = {
    "asystole_seconds": (1.5, 60),
    "bradycardia_bpm": (10, 200),
    "bradycardia_beats": (2, MAX_BEATS),
    "tachycardia_bpm": (50, 350),
    "tachycardia_beats": (2, MAX_BEATS),
    "ventricular_tachycardia_bpm": (50, 300),
    "ventricular_tachycardia_beats": (3, MAX_BEATS),
    "fibrillation_seconds": (2, 60),
}

PRESETS: dict[str, dict[str, Any]] = {
    "adult": {},
    "neonatal": {
        "asystole_seconds": 3.0,
        "bradycardia_bpm": 100.0,
        "tachycardia_bpm": 200.0,
        "ventricular_tachycardia_bpm": 150.0,
    },
}


@dataclass(frozen=True)
class AlarmLimits:
    """When the critical alarms are raised. The defaults are for adults; rates are in beats a minute."""

    asystole_seconds: float = 4.0
    bradycardia_bpm: float = 40.0
    bradycardia_beats: int = 5
    tachycardia_bpm: float = 140.0
    tachycardia_beats: int = 17
    ventricular_tachycardia_bpm: float = 100.0
    ventricular_tachycardia_beats: int = 5
    fibrillation_seconds: float = 4.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value, (low, high) = getattr(self, field.name), RANGES[field.name]
            whole, is_number = field.type is int, isinstance(value, numbers.Real)
            if not (is_number and low <= value <= high) or (whole and value % 1):
                number = "a whole number" if whole else "a number"
                raise InputError(f"{field.name} is {value!r}; give {number} from {low:g} to {high:g}")
            object.__setattr__(self, field.name, round(value) if whole else float(value))
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise InputError(
                f"bradycardia_bpm is {self.bradycardia_bpm:g}; "
                f"it must be below tachycardia_bpm, which is {self.tachycardia_bpm:g}"
            )

    @classmethod
    def preset(cls, name: str) -> "AlarmLimits":
        """The limits for an `adult` or a `neonatal` patient. `dataclasses.replace` changes single ones."""
        if name not in tuple(PRESETS):
            raise InputError(f"the preset is {name!r}; use {' or '.join(PRESETS)}")
        return cls(**PRESETS[name])
