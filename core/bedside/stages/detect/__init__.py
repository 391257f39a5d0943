"""Finds the beats: candidates on each channel that carries the heartbeat, then one decision over them all."""

from bedside.stages.detect.stage import Detector

__all__ = ["Detector"]
