"""From a device's samples to signals on the analysis clock, and from those to each beat's shape."""

from bedside.stages.condition.baseline import Baseline
from bedside.stages.condition.conditioner import Conditioner
from bedside.stages.condition.shapes import cut_shapes

__all__ = ["Baseline", "Conditioner", "cut_shapes"]
