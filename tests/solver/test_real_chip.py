"""Corrections to the target, idle neighbours, true transmons under flux, and what is said to spoil a pulse."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support import problem_of, random_pulse, write

import qctrl_cli
from qctrl_cli.dynamics import Splitting, StormerVerlet
from qctrl_cli.model.correction import Correction
from qctrl_cli.model.device.levels import with_more_levels
from qctrl_cli.model.drives.transfer import as_played
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.gauss_newton import GaussNewton
from qctrl_cli.solver.objective.variables import Variables
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks import spoilers
from qctrl_cli.solver.simulation.converge import propagate
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.fidelity import score
from qctrl_cli.solver.simulation.verify import verify

CHAIN = """
qudit = [
    { name = "left", frequency = 4.83, anharmonicity = -0.3, guard_levels = 1 },
    { name = "a", frequency = 5.1, anharmonicity = -0.3, guard_levels = 1 },
    { name = "b", frequency = 5.0, anharmonicity = -0.3, guard_levels = 1 },
    { name = "right", frequency = 5.19, anharmonicity = -0.3, guard_levels = 1 },
]
coupling = [
    { qudits = ["left", "a"], exchange = 0.003 },
    { qudits = ["a", "b"], exchange = 0.008 },
    { qudits = ["b", "right"], exchange = 0.004 },
]
controls = { max_amplitude = 0.05, splines = 7 }
gate = { name = "cnot", qudits = ["a", "b"], idle = "neighbours", duration = 40, basis = "dressed", virtual_z = true }
"""
TUNABLE = """
model = { transmons = true }
qudit = [
    { name = "a", frequency = 5.4, max_frequency = 5.6, anharmonicity = -0.25, asymmetry = 0.3 },
    { name = "b", frequency = 5.0, max_frequency = 5.0, anharmonicity = -0.22, guard_levels = 1 },
]
coupling = [{ qudits = ["a", "b"], exchange = 0.02 }]
drive = [
    { qudit = "a", type = "flux", max_amplitude = "0.1 Phi0", gain = 0.9, crosstalk = { b = 0.1 } },
    { qudit = "b", type = "flux", max_amplitude = "0.1 Phi0" },
    { qudit = "a", max_amplitude = 0.05, gain = "0.8+0.3j" },
]
controls = { splines = 6 }
gate = { name = "cz", duration = 6, basis = "dressed" }
"""
PAIR = """
model = { frequencies = "measured" }
qudit = [{ name = "a", frequency = 5.1, anharmonicity = -0.3 }, { name = "b", frequency = 5.0, anharmonicity = -0.3 }]
coupling = [{ qudits = ["a", "b"], exchange = 0.006 }]
controls = { max_amplitude = 0.05 }
gate = { name = "cnot", duration = 120, basis = "dressed", virtual_z = true }
"""
AMPLITUDE_NOISE = 'noise=[{parameter="amplitude", qudit="each", width=0.01, points=2}]'
TRANSFER = ["gate.name=default", "gate.from_state=0,1", 'gate.to_state=[0.6, 0, 0, "0.8j"]']
BESIDE = {
    "virtual-z": [],
    "fixed-z": ["gate.virtual_z=false"],
    "bare": ["gate.basis=bare"],
    "noise": [AMPLITUDE_NOISE],
    "transfer": TRANSFER,
    "qutrit-neighbour": ["qudit.left.essential_levels=3"],
    "instrument": ["instrument.rate=1"],
    "decay": ["solver.equation=lindblad", "qudit.a.t1=2us"],
}


def assert_exact_gradient(objective, vector):
    direction, step = np.random.default_rng(1).normal(size=len(vector)), 1e-6
    above, below = (objective.evaluate(vector + sign * step * direction).value() for sign in (1, -1))
    slope = objective.gradient(objective.evaluate(vector)) @ direction
    assert abs(slope) > 1e-3
    assert slope == pytest.approx((above - below) / (2 * step), rel=1e-5)


@given(st.integers(0, 1000), st.sampled_from([[], TRANSFER]))
def test_a_model_that_reaches_its_corrected_target_reaches_the_true_one(seed, overrides):
    """The truth here differs from the model by a fixed unitary, which also leaks."""
    problem = problem_of(PAIR, "gate.virtual_z=false", *overrides)
    noise = np.random.default_rng(seed).normal(size=(2, 16, 16))
    error = expm(0.05j * (noise[0] + noise[0].T + 1j * (noise[1] - noise[1].T)))
    frame, wanted = problem.gate_frame, problem.target.states()
    perfect = error.conj().T @ wanted
    corrected = problem.corrected(Correction(problem.space.levels, frame.of(perfect), frame.of(error @ perfect)))
    assert score(problem.target, perfect[None], np.ones(1)).infidelities[0] > 0.01
    assert score(corrected.target, perfect[None], np.ones(1)).infidelities[0] < 1e-20
    larger = with_more_levels(corrected, {"a": 1})
    np.testing.assert_allclose(larger.gate_frame.of(larger.target.states())[:16], frame.of(perfect), atol=1e-4)


@pytest.mark.parametrize("case", BESIDE)
def test_the_gradient_beside_neighbours_is_exact(case):
    problem = problem_of(CHAIN, *BESIDE[case])
    assert len(problem.neighbours) == 3
    assert_exact_gradient(Objective(problem, Splitting, 80, Workers(1)), random_pulse(problem).vector)


def test_the_gradient_beside_neighbours_is_exact_with_more_levels_and_the_other_integrator():
    problem = with_more_levels(problem_of(CHAIN), {"a": 1})
    assert_exact_gradient(Objective(problem, StormerVerlet, 800, Workers(1)), random_pulse(problem).vector)


@pytest.mark.parametrize("overrides", [[], ["model.rotating_wave=true"], [AMPLITUDE_NOISE]], ids=str)
def test_the_gradient_through_true_transmons_under_flux_is_exact(overrides):
    problem = problem_of(TUNABLE, *overrides)
    assert_exact_gradient(Objective(problem, Splitting, 300, Workers(1)), random_pulse(problem, 0.2).vector)


@pytest.fixture(scope="module")
def beside_neighbours(tmp_path_factory):
    overrides = ["gate.duration=120", "controls.splines=default", "optimizer.target_infidelity=1e-3"]
    path = write(tmp_path_factory.mktemp("chain") / "chain.toml", CHAIN)
    return qctrl_cli.optimize(path, overrides=[*overrides, "optimizer.verify_levels=false"])


def test_a_pulse_made_beside_its_neighbours_is_as_good_with_all_of_them_at_once(beside_neighbours):
    result = beside_neighbours
    together = ["gate.idle=['left', 'right']", "drive=[{qudit='a'}, {qudit='b'}]", "gate.duration=120"]
    problem = problem_of(CHAIN, *together)
    full = verify(problem, as_played(problem, result.pulse, "test"), Workers(1))
    assert result.status.is_met
    assert result.infidelity == pytest.approx(full.infidelity, rel=0.05)
    assert [result.virtual_z[name] for name in problem.space.names] == pytest.approx(full.phases, abs=5e-3)
    assert qctrl_cli.simulate(result, overrides=["gate.idle=default"]).infidelity != pytest.approx(
        result.infidelity, 0.1
    )


def test_gauss_newton_has_the_curvature_beside_neighbours(beside_neighbours):
    """Adding the models' own curvatures would count the gate's errors once for each neighbour."""
    problem = qctrl_cli.model.build_problem(beside_neighbours.spec, beside_neighbours.pulse.zeroed())
    variables, objective = Variables(problem), Objective(problem, Splitting, 400, Workers(1))
    x = variables.from_vector(beside_neighbours.pulse.vector)
    jacobian = GaussNewton(objective.equation, variables, 400, Workers(1))(x).infidelity
    for direction in 1e-3 * np.random.default_rng(0).normal(size=(3, len(x))):
        below, here, above = (objective.evaluate(variables.to_vector(x + k * direction)).infidelity for k in (-1, 0, 1))
        assert np.sum((jacobian @ direction) ** 2) == pytest.approx(above - 2 * here + below, rel=0.15)


def test_a_search_in_the_laboratory_frame_iterates_only_on_its_twin(monkeypatch):
    frames, evaluate = [], Objective.evaluate

    def recording(self, *arguments, **options):
        frames.append(self.problem.spec.has_rotating_wave)
        return evaluate(self, *arguments, **options)

    monkeypatch.setattr(Objective, "evaluate", recording)
    goal = 2e-6
    result = qctrl_cli.optimize(
        write("pair.toml", PAIR), "pair.h5", overrides=["model.transmons=true", f"optimizer.target_infidelity={goal}"]
    )
    assert result.status.is_met and frames and all(frames)
    assert qctrl_cli.simulate("pair.h5").infidelity == pytest.approx(result.infidelity, rel=1e-3)
    assert qctrl_cli.simulate("pair.h5", overrides=["model.rotating_wave=true"]).infidelity > 2 * goal
    assert qctrl_cli.read_pulse("pair.h5").spec.optimizer.target_infidelity == goal


def test_the_mean_over_noise_on_the_twin_is_that_of_the_laboratory_frame():
    pulse = qctrl_cli.optimize(write("pair.toml", PAIR), overrides=["model.transmons=true"]).pulse
    problem = problem_of(PAIR, "model.transmons=true", AMPLITUDE_NOISE).shaped_like(pulse)
    verified = verify(problem, pulse, Workers(1))
    equation = equation_of(problem, qctrl_cli.model.noise.noise_nodes(problem))
    finals = propagate(equation, problem.signal(pulse), verified.steps, Workers(1)).finals
    assert verified.infidelity > 2 * verified.nominal_infidelity
    assert verified.infidelity == pytest.approx(equation.weights @ equation.score(finals).infidelities, rel=0.02)


def test_a_miss_in_the_laboratory_frame_has_its_true_figures_and_its_cause():
    overrides = ["model.transmons=true", "gate.duration=30", "optimizer.restarts=0", "optimizer.max_iterations=15"]
    result = qctrl_cli.optimize(write("pair.toml", PAIR), "pair.h5", overrides=overrides)
    assert result.status == "goal-missed" and result.notes[0].startswith("Likely cause")
    assert not result.spec.has_rotating_wave
    assert qctrl_cli.simulate("pair.h5").infidelity == pytest.approx(result.infidelity, rel=1e-6)


def test_the_settings_that_the_cautions_name_work(qctrl):
    write("device.toml", CHAIN.partition("controls")[0].replace(", guard_levels = 1", ""))
    gate = 'gate = { name = "cnot", qudits = ["a", "b"], duration = 120, basis = "dressed", virtual_z = true }'
    flags = (
        write("gate.toml", f'device = "device.toml"\n{gate}'),
        "--set=controls.max_amplitude=0.05",
        "--json",
        "--force",
    )
    first = qctrl("optimize", *flags).json
    settings = re.findall(r"Caution: .* set (.*)\.$", "\n".join(first["notes"]), re.M)
    by_key = {"transmons": "model.transmons = true", "neighbours": 'gate.idle = "neighbours"'}
    assert settings == [by_key[key] for key in sorted(by_key, key=first["beyond_model"].get, reverse=True)]
    assert set(first["beyond_model"]) == {"rotating_wave", "transmons", "neighbours"}
    second = qctrl("optimize", *flags, *(f"--set={setting.replace(' ', '')}" for setting in settings))
    assert second.code == 0 and "beyond_model" not in second.json
    assert not [note for note in second.json["notes"] if note.startswith("Caution")]


def test_a_check_that_costs_more_than_the_search_is_skipped_and_the_budget_makes_it(qctrl, monkeypatch):
    monkeypatch.setattr(spoilers, "_ALWAYS_AFFORDABLE", 0)
    found = qctrl("optimize", write("pair.toml", PAIR), "--json").json
    assert found["skipped_checks"] == ["rotating_wave"] and list(found["beyond_model"]) == ["transmons"]
    assert "--budget" in qctrl("show", "pair.h5").out
    budget = qctrl("simulate", "pair.h5", "--budget", "--json").json
    assert list(budget["beyond_model"]) == ["rotating_wave", "transmons"]
    assert budget["sensitivity"] == pytest.approx(found["sensitivity"])


def test_only_a_laboratory_is_checked_beyond_its_model_unless_the_budget_is_asked_for():
    result = qctrl_cli.optimize(write("pair.toml", PAIR), overrides=["model.frequencies=bare"])
    assert result.beyond_model is None
    assert set(result.sensitivity) == {"a.amplitude", "b.amplitude", "a.frequency", "b.frequency"}
    assert set(qctrl_cli.simulate(result, budget=True).summary()["beyond_model"]) == {"rotating_wave", "transmons"}


@pytest.mark.parametrize("order", ['["a", "b"]', '["b", "a"]'])
def test_a_default_cnot_drives_its_control_whichever_qubit_is_higher(order):
    result = qctrl_cli.optimize(write("pair.toml", PAIR), overrides=[f"gate.qudits={order}", "gate.duration=200"])
    assert max(result.sensitivity["a.amplitude"], result.sensitivity["b.amplitude"]) < 6e-3
