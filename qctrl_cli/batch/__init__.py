"""Unattended work: one optimization with its files and checkpoints, sweeps of them, and schedulers.

Specs and sweeps come in ready made; nothing here reads TOML.
"""
