"""Synthetic patients whose signals move together and whose true beats are known."""

from bedside_clients.simulator.heart import TrueBeat
from bedside_clients.simulator.patient import Patient
from bedside_clients.simulator.scenarios import DEMO_WARD, SCENARIOS

__all__ = ["DEMO_WARD", "SCENARIOS", "Patient", "TrueBeat"]
