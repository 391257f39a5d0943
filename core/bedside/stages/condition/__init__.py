"""From a device's samples to signals on the analysis clock."""

from bedside.stages.condition.conditioner import Conditioner

__all__ = ["Conditioner"]
