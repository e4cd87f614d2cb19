"""What makes the search cheap changes no figure: smaller bases, sparse rules for the noise, and good starts."""

import math

import numpy as np
import pytest
import qutip
from qutip_model import OPTIONS, Device, infidelity, interpolated
from scipy.stats import unitary_group
from support import PAIR, QUBIT, problem_of, random_pulse, write

import qctrl_cli
from qctrl_cli.model import quadrature
from qctrl_cli.model.noise import noise_nodes
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.starts import tones
from qctrl_cli.solver.simulation import verify as verification
from qctrl_cli.solver.simulation.converge import converge
from qctrl_cli.solver.simulation.ensemble import means
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.simulate import simulate
from qctrl_cli.spec import Noise, Spec

FLUX_CZ = """
qudit = [{name = "a", frequency = 5.45, self_kerr = 0.28}, {name = "b", frequency = 4.8, self_kerr = 0.26}]
coupling = [{qudits = ["a", "b"], exchange = 0.013}]
drive = [{qudit = "a", type = "flux", max_amplitude = 0.55}]
gate = {name = "cz", basis = "dressed", virtual_z = true, duration = 44}
"""
SOURCES = [
    Noise(parameter="frequency", qudit="a", width=0.002, distribution="normal", points=5),
    Noise(parameter="frequency", qudit="b", width=0.003, points=5),
    Noise(parameter="amplitude", width=0.02, points=5),
]


def test_states_that_flux_cannot_reach_are_left_out():
    problem = problem_of(FLUX_CZ, "gate.basis=bare", "gate.virtual_z=false")
    pulse, device = random_pulse(problem, 2.0), Device(problem.spec)
    assert (problem.space.size, equation_of(problem).systems[0].size) == (16, 6)
    expected = device.propagator(device.rotating(pulse))[:, device.essential]
    np.testing.assert_allclose(simulate(problem, pulse, Workers(1)).result.unitary, expected, atol=2e-6)


def test_a_dense_drift_is_simulated_in_its_eigenbasis():
    turn = unitary_group.rvs(6, random_state=0)
    drift = turn @ np.diag([0, 1.0, 2.1, 2.9, 4.2, 5.0]) @ turn.conj().T
    operator = turn @ (np.eye(6, k=1) + np.eye(6, k=-1)) @ turn.conj().T
    tables = {"qudit": [{"essential_levels": 6, "guard_levels": 0}], "gate": {"name": "shift", "duration": 10}}
    tables |= {"hamiltonian": {"drift": drift}, "drive": [{"type": "real", "operator": operator, "carriers": [1.0]}]}
    problem = qctrl_cli.model.build_problem(Spec.model_validate(tables))
    system, pulse = equation_of(problem).systems[0], random_pulse(problem, 0.3)
    assert (system.drift.rows == system.drift.columns).all()
    hamiltonian = qutip.QobjEvo(
        [qutip.Qobj(math.tau * drift), [qutip.Qobj(operator), interpolated(pulse.waveforms[0])]]
    )
    expected = qutip.propagator(hamiltonian, 10, options=OPTIONS).full()
    np.testing.assert_allclose(simulate(problem, pulse, Workers(1)).result.unitary, expected, atol=2e-6)


def mean(rule, *powers):
    return sum(weight * math.prod((np.divide(shifts, (0.002, 0.003, 0.02))) ** powers) for shifts, weight in rule)


def test_cheap_rules_have_the_moments_of_their_distributions():
    axes, sparse = quadrature.axis_rule(SOURCES), quadrature.sparse_rule(SOURCES, 2)
    assert (len(axes), len(sparse), len(quadrature.product_rule(SOURCES))) == (6, 31, 125)
    for rule in (axes, sparse):
        found = [mean(rule, *powers) for powers in ((0, 0, 0), (2, 0, 0), (0, 2, 0), (1, 1, 0), (0, 0, 3))]
        assert found == pytest.approx([1, 1, 1 / 3, 0, 0])
    assert [mean(sparse, 4, 0, 0), mean(sparse, 0, 4, 0), mean(sparse, 2, 0, 2)] == pytest.approx([3, 1 / 5, 1 / 3])
    assert [len(rule) for rule in quadrature.rules_to_optimize_on(SOURCES)] == [6, 27, 125]


def test_the_verified_mean_over_three_sources_is_that_of_a_fine_product():
    spec = problem_of(PAIR, "gate.virtual_z=true").spec.model_copy(update={"noise": tuple(SOURCES)})
    problem = qctrl_cli.model.build_problem(spec)
    pulse = random_pulse(problem)
    equation = equation_of(problem, noise_nodes(problem))
    expected = means(equation, converge(equation, problem.signal(pulse), Workers(1), 1e-4)[0])
    found = simulate(problem, pulse, Workers(1))
    assert (found.infidelity, found.leakage) == pytest.approx(expected[:2], rel=1e-3)
    assert abs(found.infidelity - found.result.figures.noise_free_infidelity) > 3e-3


def test_wide_noise_moves_the_search_on_to_a_finer_rule():
    noise = '[[noise]]\nparameter = "frequency"\nwidth = "3 MHz"\npoints = 5\n'
    noise += '[[noise]]\nparameter = "amplitude"\nwidth = 0.08\npoints = 5\n'
    changes = "gate.duration=120", "controls.max_amplitude=50MHz", "optimizer.target_infidelity=2e-3"
    result = qctrl_cli.optimize(problem_of(QUBIT + noise, *changes).spec)
    assert result.status == "goal-met"
    assert result.figures.discrete_infidelity == pytest.approx(result.infidelity, rel=0.2)


def test_a_flux_gate_is_at_baseband_and_starts_from_its_avoided_crossing():
    result = qctrl_cli.optimize(problem_of(FLUX_CZ).spec)
    assert (result.status, result.spec.drives[0].carriers) == ("goal-met", (0.0,))
    # |11⟩ meets |20⟩ once a has come down by the detuning less its anharmonicity.
    assert result.pulse.waveforms[0](np.array([22.0])).real / math.tau == pytest.approx(-0.37, abs=0.03)
    assert result.history[0].infidelity < 0.2


def test_the_first_cross_resonance_tone_drives_the_higher_qubit_at_the_lower_one():
    problem = problem_of(PAIR, "gate.duration=200", "coupling.0.cross_kerr=0", "coupling.0.exchange=2MHz")
    higher, lower = next(tones.cross_resonance_tones(problem)).waveforms
    (carrier,) = higher.carriers[higher.coefficients.any(axis=1)]
    assert (carrier + higher.rotating_frequency) / math.tau == pytest.approx(5.0, abs=1e-4)
    assert not lower.coefficients.any() and higher.peak <= problem.drives[0].max_amplitude


def test_a_turn_through_a_guard_state_gets_its_carrier_and_makes_a_cz():
    """Only |21⟩ is shifted, so no transition between essential states can entangle."""
    energies = [
        0.7 * (a == 1) + 4.9 * (a == 2) + 0.45 * b + 0.03 * (a == 2 and b == 1) for a in range(3) for b in (0, 1)
    ]
    tables = {"qudit": [{"name": "a", "guard_levels": 1}, {"name": "b", "guard_levels": 0}]}
    tables |= {"hamiltonian": {"drift": np.diag(energies), "frame": "lab"}, "controls": {"max_amplitude": 0.08}}
    tables["drive"] = [{"qudit": "a", "type": "real", "operator": [[0, 0.1, 0], [0.1, 0, 0.6], [0, 0.6, 0]]}]
    tables["gate"] = {"name": "cz", "basis": "dressed", "virtual_z": True, "duration": 70}
    result = qctrl_cli.optimize(Spec.model_validate(tables))
    assert (result.status, result.state.attempt) == ("goal-met", 0)
    assert np.isclose(result.spec.drives[0].carriers, 4.23).any()
    assert infidelity(result.unitary, result.target) <= 1e-4


def test_the_default_stays_sane_on_ten_qubits():
    qudits = "".join(f"[[qudit]]\nfrequency = {5 + 0.07 * place}\nguard_levels = 0\n" for place in range(10))
    for gate, most in (('name = "x"\nqudits = "q3"', 30), ('name = "qft"', 150)):
        assert problem_of(f"{qudits}[gate]\nduration = 400\n{gate}").shape.settings["splines"] <= most


def test_a_text_file_for_the_first_releases_default_shape_still_loads(qctrl):
    """That release gave this flux line 16 splines, at 0 and at the gap between the dressed qubits."""
    carriers = 0.0, math.hypot(0.65, 2 * 0.013)
    np.savetxt("old.txt", np.random.default_rng(0).uniform(-0.5, 0.5, 64))
    spelt_out = "--set=controls.splines=16", f"--set=controls.carriers=[{carriers[1]!r}, 0]"
    default, expected = (
        qctrl("simulate", write("cz.toml", FLUX_CZ), "--pulse=old.txt", "--json", *flags).json["infidelity"]
        for flags in ((), spelt_out)
    )
    assert default == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("overrides", [[], ["solver.equation=lindblad", "qudit.a.t1=200ns"]], ids=["closed", "open"])
def test_verifying_in_windows_changes_no_figure(overrides, monkeypatch):
    problem = problem_of(PAIR, "instrument.rate=1", "instrument.bandwidth=0.3", *overrides)
    pulse = random_pulse(problem)
    whole = verification.verify(problem, pulse, Workers(1))
    monkeypatch.setattr("qctrl_cli.solver.simulation.converge._STEPS_IN_A_WINDOW", 47)
    windowed = verification.verify(problem, pulse, Workers(1))
    assert whole.steps > 2 * 47
    assert (windowed.infidelity, windowed.leakage) == pytest.approx((whole.infidelity, whole.leakage), abs=1e-10)
    np.testing.assert_allclose(windowed.unitary, whole.unitary, atol=1e-9)
