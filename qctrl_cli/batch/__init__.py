"""Unattended work: one optimization with its files and checkpoints, sweeps of them, and schedulers.

Specs and sweeps come in ready made; nothing here reads TOML.
"""

from qctrl_cli.released import released_module
from qctrl_cli.released.batch import API_RESULT

api_result = released_module(f"{__name__}.api_result", API_RESULT)
