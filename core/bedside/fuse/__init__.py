"""One fixed-lag decision over the candidates of all channels."""

from bedside.fuse.fusion import Fusion

__all__ = ["Fusion"]
