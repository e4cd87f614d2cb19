"""A saved pulse on a device that is given as matrices, played in QuTiP's laboratory frame."""

from math import tau

import numpy as np
from truth.laboratory.drives import saved_waveforms
from truth.laboratory.evolution import Hamiltonian, Term


def infidelity(path, drift, states, gate, tracked, microwave=(), real=()):
    """Compares the pulse with `gate` on the columns of `states`, in the frame in which these turn at `tracked` GHz.

    The drift is in GHz. `microwave` and `real` give each drive's Hermitian operator by name.
    """
    waveforms = saved_waveforms(path)
    operators = dict(microwave) | {name: operator / 2 for name, operator in dict(real).items()}
    assert operators.keys() == waveforms.keys()
    terms = [Term(0, operators[name], waveform) for name, waveform in waveforms.items()]
    (duration,) = {waveform.duration for waveform in waveforms.values()}
    fastest = max(abs(waveform.rotating_frequency + waveform.carriers).max() for waveform in waveforms.values())
    finals = Hamiltonian([len(drift)], drift, terms, duration, steps=1).final_in_qutip(states, fastest, rotating=False)
    target = (states * np.exp(-1j * tau * duration * np.asarray(tracked))) @ gate
    return 1 - abs(np.vdot(target, finals) / len(gate)) ** 2
