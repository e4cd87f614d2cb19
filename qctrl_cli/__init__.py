"""Microwave pulses for gates on superconducting qudits."""

__version__ = "0.1.0"
