"""Heart rate and alarms."""

from typing import TYPE_CHECKING, Any

from bedside.stages.rhythm.limits import AlarmLimits

if TYPE_CHECKING:
    from bedside.stages.rhythm.stage import Rhythm

__all__ = ["AlarmLimits", "Rhythm"]


def __getattr__(name: str) -> Any:
    """The API checks limits and need not load numba for that."""
    if name != "Rhythm":
        raise AttributeError(f"module 'bedside.stages.rhythm' has no attribute {name!r}")
    from bedside.stages.rhythm.stage import Rhythm

    return Rhythm
