"""gate.ignore, against QuTiP's partial trace."""

import itertools
from math import tau

import numpy as np
import pytest
import qutip
from qutip_model import OPTIONS, Device
from support import CONFIGS, problem_of, random_pulse, write

import qctrl_cli
from qctrl_cli.calibration.coverage import refuse_uncovered
from qctrl_cli.dynamics import Splitting
from qctrl_cli.model.checks.warnings import warnings_of
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.simulate import simulate

# The defect comes first, so that the order of the factors is tested too.
DEVICE = """
[[qudit]]
name = "defect"
frequency = 5.02
guard_levels = 0
t1 = "60 ns"
thermal_population = 0.15
[[qudit]]
name = "q"
frequency = 5.0
self_kerr = 0.1
guard_levels = 1
[[coupling]]
qudits = ["q", "defect"]
exchange = 0.015
[[drive]]
qudit = "q"
[controls]
splines = 6
max_amplitude = 0.06
[gate]
duration = 20
ignore = ["defect"]
"""
OPEN, SX = "solver.equation=lindblad", qutip.gates.sqrtnot().full()
NOISE = ["noise.0.parameter=amplitude", "noise.0.width=0.1", "noise.0.points=2"]
RESET = ["gate.from_state=any", "gate.to_state=0"]
TRANSFER = ["gate.from_state=1", 'gate.to_state=[0.6, "0.8j"]']


def traced_channel(problem, pulse):
    """Return what each |i⟩⟨j| of the qubit becomes in its own frame, once the defect is traced out."""
    device = Device(problem.spec)
    warm, a = 0.15 * problem.is_open, device.a["defect"]
    jumps = [a * ((1 - warm) / 60) ** 0.5, a.dag() * (warm / 60) ** 0.5] if problem.is_open else []
    solver = qutip.MESolver(device.rotating(pulse), jumps, options=OPTIONS)
    frame = (1j * 20 * (device.rotation - tau * 5.0 * device.n["q"])).expm()
    images = np.zeros((2, 2, 2, 2), complex)
    for i, j in itertools.product(range(2), repeat=2):
        start = qutip.tensor(qutip.qdiags([1 - warm, warm], 0), qutip.projection(3, i, j))
        images[i, j] = (frame.dag() @ solver.run(start, [0, 20]).final_state @ frame).ptrace(1).full()[:2, :2]
    return images


def gate_fidelity(images, gate):
    return np.einsum("ai,ijab,bj", gate.conj(), images, gate).real / 4


@pytest.mark.parametrize("equation", ["schroedinger", "lindblad"])
def test_the_figures_are_those_of_the_partial_trace(equation):
    def simulated(*overrides):
        problem = problem_of(DEVICE, f"solver.equation={equation}", *overrides)
        return problem, simulate(problem, random_pulse(problem), Workers(1)).result

    problem, result = simulated("gate.name=sx")
    images = traced_channel(problem, result.pulse)
    assert result.infidelity == pytest.approx(1 - gate_fidelity(images, SX), abs=1e-7)
    left = 1 - np.einsum("iiaa->i", images).real
    assert result.figures.final_guard_population == pytest.approx(left.max(), abs=1e-5)

    end = np.array([0.6, 0.8j])
    assert simulated(*TRANSFER)[1].infidelity == pytest.approx(1 - (end.conj() @ images[1, 1] @ end).real, abs=1e-7)

    result = simulated("gate.name=sx", "gate.virtual_z=true")[1]
    angles = [result.virtual_z["q"], *np.linspace(0, tau, 200)]
    reported, *others = (gate_fidelity(images, np.diag([1, np.exp(1j * angle)]) @ SX) for angle in angles)
    assert result.infidelity == pytest.approx(1 - reported, abs=1e-7)
    assert reported >= max(others) - 1e-7

    if problem.is_open:
        assert simulated(*RESET)[1].infidelity == pytest.approx(1 - np.trace(images[:, :, 0, 0]).real / 2, abs=1e-7)
    else:  # The stored target has the defect where it really ends, so the usual formula holds.
        assert 1 - abs(np.vdot(result.target, result.unitary) / 2) ** 2 == pytest.approx(result.infidelity, abs=1e-7)


@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize(
    "overrides",
    [
        ["gate.name=sx"],
        [
            "gate.name=sx",
            "gate.basis=dressed",
            "gate.virtual_z=true",
            *NOISE,
        ],
        TRANSFER,
        [OPEN, "gate.name=sx", "gate.virtual_z=true"],
        [OPEN, "gate.basis=dressed", *RESET],
    ],
)
def test_gradient_equals_finite_differences(overrides, normalized):
    problem = problem_of(DEVICE, *overrides)
    objective = Objective(problem, Splitting, 40, Workers(1))
    vector, direction = (random_pulse(problem, seed=seed).vector for seed in (0, 1))
    below, above = (objective.evaluate(vector + h * direction, normalized=normalized).value() for h in (-1e-5, 1e-5))
    gradient = objective.gradient(objective.evaluate(vector, normalized=normalized))
    assert gradient @ direction == pytest.approx((above - below) / 2e-5, rel=1e-6)


def test_a_quick_reset_leaves_the_qubit_as_cold_as_the_resonator_was():
    result = qctrl_cli.optimize(CONFIGS / "quick_reset.toml")
    assert result.status.is_met
    model = result.to_qutip()
    assert model.initial_states[0].ptrace(1)[0, 0] == pytest.approx(0.995)
    mixed = sum(model.initial_states) / 2
    final = qutip.mesolve(model.hamiltonian, mixed, [0, 24], model.collapse_operators, options={"nsteps": 10**6})
    assert 1 - final.final_state.ptrace(0)[0, 0].real == pytest.approx(result.infidelity, abs=1e-4)
    assert final.final_state.ptrace(1)[1, 1].real > 0.4


def test_the_budget_counts_the_warm_start_once():
    problem = problem_of(DEVICE, "gate.name=identity", "qudit.defect.t1=1ms", "qudit.q.t1=1ms")
    budget = simulate(problem, problem.shape, Workers(1), budget=True).budget
    assert budget["thermal_start"] != pytest.approx(0, abs=1e-3)
    assert abs(budget["defect.t1"]) + abs(budget["q.t1"]) < 1e-4
    assert sum(budget.values()) == pytest.approx(2 * budget["total"], abs=1e-5)


def test_no_warning_stops_an_excitation_from_going_to_an_ignored_qudit():
    by_flux = "drive.0.type=flux", "gate.from_state=1", "gate.to_state=0"
    assert not list(warnings_of(problem_of(DEVICE, *by_flux)))
    assert "which no drive can do" in next(warnings_of(problem_of(DEVICE, *by_flux, "gate.ignore=[]", "gate.qudits=q")))


def test_calibration_refuses_it():
    with pytest.raises(qctrl_cli.InputError, match=r"gate\.ignore: the experiments"):
        refuse_uncovered(problem_of(DEVICE, "gate.name=x").spec, "pulse.h5")


def test_a_chip_simulates_the_ignored_qubit_too():
    write("gate.toml", f"device = '{CONFIGS / 'chip' / 'chip.toml'}'\n[gate]\nname = 'x'\nduration = 40\nqudits = 'q0'")
    assert [qudit.name for qudit in qctrl_cli.load_spec("gate.toml", ["gate.ignore=q1"]).qudits] == ["q0", "q1"]


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("gate.ignore=defekt", "defect"),
        ("gate.ignore=[q,defect]", "no qudit is left"),
        ("gate.qudits=[q,defect]", "defect is in gate.qudits too"),
        ("gate.idle=defect", "defect is in gate.idle too"),
    ],
)
def test_refusals(override, words):
    with pytest.raises(qctrl_cli.InputError, match=words):
        problem_of(DEVICE, "gate.name=x", override)
