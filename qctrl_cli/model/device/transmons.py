"""True transmons: the cosine circuit at n_g = 0 that has a qudit's 0-1 and 1-2 transitions."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.spec import Qudit, Spec
from qctrl_cli.spec.tables.circuits import Circuit

# The fits stop once the logarithm of E_J/E_C moves by less than this.
_SETTLED = 1e-12
_MOST_STEPS = 50
# With an anharmonicity above this share of its frequency, a circuit has E_J/E_C below 10 and is no transmon.
_MOST_RELATIVE_KERR = 0.25


def circuit_of(spec: Spec, qudit: Qudit) -> Circuit | None:
    """Return the circuit that gives a qudit its levels, or None if it is a Kerr oscillator."""
    if not spec.is_transmon(qudit):
        return qudit.circuit
    if qudit.self_kerr > _MOST_RELATIVE_KERR * qudit.frequency:
        raise InputError(
            f"{spec.origin}: qudit.{qudit.name}.frequency: no transmon has a frequency of {qudit.frequency:g} GHz with "
            f"an anharmonicity of {-qudit.self_kerr:g} GHz. Give the laboratory's frequency and not a detuning, give "
            "the circuit's ej and ec, or set model.transmons = false."
        )
    return fitted_transmon(qudit.frequency, qudit.self_kerr)


@lru_cache(maxsize=1024)
def fitted_transmon(frequency: float, self_kerr: float) -> Circuit:
    """Find E_J and E_C from the 0-1 transition and the anharmonicity, both in GHz.

    The ratio of those two fixes E_J/E_C, and the frequency then fixes the scale.

    >>> circuit = fitted_transmon(5.0, 0.3)
    >>> round(circuit.ej, 2), round(circuit.ec, 4)
    (13.31, 0.2615)
    """

    def mismatch(ratio: float) -> float:
        first, second = _transitions(ratio)
        return math.log((first - second) / first * frequency / self_kerr)

    ratio = _root(mismatch, (frequency / self_kerr + 3) ** 2 / 8)
    charging = frequency / _transitions(ratio)[0]
    return Circuit(ratio * charging, charging)


def josephson_energy(charging: float, frequency: float) -> float:
    """Find the E_J that puts the 0-1 transition at `frequency` with this E_C. All three are in GHz."""
    wanted = frequency / charging
    return charging * _root(lambda ratio: math.log(_transitions(ratio)[0] / wanted), (wanted + 1) ** 2 / 8)


def _transitions(ratio: float) -> tuple[float, float]:
    """Return the 0-1 and 1-2 transitions in units of E_C, for this E_J/E_C."""
    # The lowest levels spread over about (E_J/E_C)^¼ Cooper pairs.
    most = 8 + math.ceil(5 * ratio**0.25)
    pairs = np.arange(-most, most + 1)
    hamiltonian = np.diag(4.0 * pairs**2) - ratio / 2 * np.eye(len(pairs), k=-1)
    first, second = np.diff(np.linalg.eigvalsh(hamiltonian)[:3])
    return float(first), float(second)


def _root(mismatch: Callable[[float], float], guess: float) -> float:
    """Solve by the secant method in the logarithm, in which both of the fits are nearly linear."""
    before, now = math.log(guess), math.log(guess) + 0.01
    mismatch_before = mismatch(guess)
    for _ in range(_MOST_STEPS):
        mismatch_now = mismatch(math.exp(now))
        if abs(now - before) < _SETTLED or abs(mismatch_now) < _SETTLED or mismatch_now == mismatch_before:
            break
        before, now = now, now - mismatch_now * (now - before) / (mismatch_now - mismatch_before)
        mismatch_before = mismatch_now
    return math.exp(now)
