"""What a laboratory is asked to do in one round, and the counts that it returns."""

from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse

# Each rotation is exp(−i angle σ/2), about the axis x (0) or y (1).
ROTATIONS = {
    "i": (0.0, 0),
    "x": (np.pi, 0),
    "y": (np.pi, 1),
    "x90": (np.pi / 2, 0),
    "-x90": (-np.pi / 2, 0),
    "y90": (np.pi / 2, 1),
    "-y90": (-np.pi / 2, 1),
}

# The names of pulses say what they are for. The first is the pulse under test.
GATE = "gate"
# The gate of the round before is played again, to see whether the device has drifted since.
EARLIER = "earlier"
# A pulse whose name starts like this is the gate with a small change that makes it leak on purpose.
NEAR = "near"
# A round ends with the same circuits with which it began, this many of them.
SENTINELS = 4

Rotations = tuple[str, ...]


class Play(NamedTuple):
    """A pulse with the frames in which it is played. Both dictionaries have an entry for each of the spec's qudits."""

    pulse: Pulse
    frame_frequencies: dict[str, float]
    """These are in GHz."""
    virtual_z: dict[str, float]


class Experiment(NamedTuple):
    """From |0…0⟩: `prepare`, then `repeat` times the pulse followed by `between`, then `measure` and the readout."""

    prepare: Rotations
    pulse: str | None
    between: Rotations
    repeat: int
    measure: Rotations


class Round(NamedTuple):
    number: int
    qubits: tuple[str, ...]
    plays: dict[str, Play]
    circuits: tuple[Experiment, ...]
    shots: int
    explores: bool
    """The round learns large errors from weak pulses. Otherwise it amplifies the small errors of the gate itself."""
    expected: float | None = None
    """The fit of the rounds before predicts this coherent error for the gate."""

    @property
    def ids(self) -> list[str]:
        """No two rounds share an id, so that counts in the wrong folder are noticed."""
        return [str(1000 * self.number + place) for place in range(1, len(self.circuits) + 1)]


class Counts(NamedTuple):
    table: np.ndarray
    """It is [circuit, outcome], and the first qubit is the slowest index of an outcome."""
    readings: tuple[int, ...]
    """The readout of each qubit has this many outcomes: 2, or 3 if it tells |2⟩ apart."""

    @property
    def shots(self) -> np.ndarray:
        return np.asarray(self.table.sum(axis=1))

    @property
    def as_bits(self) -> np.ndarray:
        """The table with every reading of 2 taken for 1."""
        digits = np.indices(self.readings).reshape(len(self.readings), -1)
        merged = np.ravel_multi_index(tuple(np.minimum(digits, 1)), (2,) * len(self.readings))
        return np.asarray(self.table @ np.eye(2 ** len(self.readings), dtype=int)[merged])
