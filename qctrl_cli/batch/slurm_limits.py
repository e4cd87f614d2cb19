"""How large a job array the cluster takes. The meanings and the defaults are those of slurm.conf(5)."""

import re
import subprocess
from typing import NamedTuple

_DEFAULTS = {"MaxArraySize": 1001, "MaxJobCount": 10_000}
_SECONDS_FOR_AN_ANSWER = 20


class ArrayLimits(NamedTuple):
    indices: int
    """Every index of an array must be below this. A cluster that allows no arrays has 0."""
    jobs: int
    are_assumed: bool = False
    """This is true if no cluster answered, so that the limits are Slurm's defaults."""


def read_limits() -> ArrayLimits:
    try:
        config = subprocess.run(
            ["scontrol", "show", "config"],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS_FOR_AN_ANSWER,
            check=False,
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        config = ""
    return limits_in(config)


def limits_in(config: str) -> ArrayLimits:
    """Read the limits from the output of `scontrol show config`."""
    found = re.findall(r"\b(maxarraysize|maxjobcount|max_array_tasks) *= *(\d+)", config.lower())
    values = {name.lower(): value for name, value in _DEFAULTS.items()} | {name: int(value) for name, value in found}
    indices = values["maxarraysize"]
    # Each job of an array counts towards MaxJobCount, which all users share.
    jobs = min(indices, values.get("max_array_tasks", indices), values["maxjobcount"] // 2)
    return ArrayLimits(indices, max(jobs, 1), are_assumed=not found)
