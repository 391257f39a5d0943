"""Candidate beats on each channel that carries the heartbeat, each with the odds that it is real."""

from bedside.stages.detect.envelope import Detector

__all__ = ["Detector"]
