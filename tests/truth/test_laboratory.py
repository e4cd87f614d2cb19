"""The laboratory's own quick methods agree with QuTiP's solvers."""

from math import tau

import numpy as np
import pytest
import qutip
from qutip_model import OPTIONS
from truth.laboratory import Experiment, charge, oscillator
from truth.laboratory.drives import Waveform

DURATION = 8


def bump(frequency, height):
    return Waveform(DURATION, frequency, np.zeros(1), height * np.array([[0, 0, 1, 0.8, 0, 0]]))


@pytest.mark.parametrize("rotating_wave", [True, False])
def test_split_steps_give_the_states_of_qutip(rotating_wave):
    tables = {
        "model": {"rotating_wave": rotating_wave},
        "qudit": [
            {"name": "a", "frequency": 4.6, "self_kerr": 0.2, "max_frequency": 4.8},
            {"name": "b", "ej": 9.5, "ec": 0.25, "guard_levels": 1},
        ],
        "coupling": [{"qudits": ["a", "b"], "exchange": 0.03}],
        "drive": [
            {"qudit": "a", "type": "flux"},
            {"qudit": "b", "crosstalk": {"a": 0.1j}, "rate": 2, "bandwidth": 0.4},
        ],
        "gate": {"name": "cz", "basis": "dressed"},
    }
    experiment = Experiment.from_waveforms(tables, {"a_flux": bump(0, 0.06), "b": bump(4.1, 0.03j)})
    finals = experiment.hamiltonian().final(experiment.starts)
    assert finals == pytest.approx(experiment.finals_in_qutip(1e-10), abs=1e-5)


def test_the_costs_of_decay_are_those_of_the_lindblad_equation():
    qudit = {"name": "q", "frequency": 1.0, "self_kerr": 0.3, "guard_levels": 1, "t1": 9000, "t2": 7000}
    tables, waveform = {"qudit": [qudit], "model": {"rotating_wave": False}, "gate": {"name": "sx"}}, bump(1.0, 0.04)
    experiment = Experiment.from_waveforms(tables, {"q": waveform})
    times = np.linspace(0, DURATION, 2001)
    drive = [qutip.Qobj(charge(3)), qutip.coefficient(2 * waveform(times).real, tlist=times)]
    hamiltonian = tau * qutip.QobjEvo([qutip.Qobj(oscillator(1.0, 0.3, 3)), drive])
    ideal = qutip.to_super(qutip.Qobj(experiment.target({}) @ experiment.starts.T))
    costs = experiment.decay_costs({})
    for name, jump in (
        ("q.t1", qutip.destroy(3) / 9000**0.5),
        ("q.dephasing", qutip.num(3) * (2 / 7000 - 1 / 9000) ** 0.5),
    ):
        channel = qutip.propagator(hamiltonian, DURATION, [jump], options=OPTIONS)
        infidelity = 1 - np.vdot(ideal.full(), channel.full()).real / 4
        assert costs[name] == pytest.approx(infidelity - experiment.infidelity(), rel=0.01)
