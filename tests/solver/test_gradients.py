import json

import numpy as np
import pytest
from qutip_model import Device
from support import CNOT, PAIR, problem_of, random_pulse, write

from qctrl_cli.dynamics import INTEGRATORS, Splitting
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.terms import terms_of
from qctrl_cli.solver.objective.terms.limits import Limits
from qctrl_cli.solver.parallel.workers import Workers, available_cores

DRIVES = """
[[drive]]
qudit = "a"
[[drive]]
qudit = "b"
type = "flux"
carriers = [0, 0.1]
[[drive]]
qudit = "a"
name = "y"
type = "real"
operator = [[0, "-1j", 0], ["1j", 0.5, 1], [0, 1, 0]]
"""
NOISE = "".join(
    f'[[noise]]\nparameter = "{name}"\npoints = 2\n{rest}\n'
    for name, rest in [
        ("exchange", 'width = "2 MHz"'),
        ("amplitude", 'width = 0.1\nqudit = "a"'),
        ("level_shift", 'width = "5 MHz"\nqudit = "a"\npattern = [0, 0.1, 1]\ndistribution = "normal"'),
    ]
)
TRANSFER = ["gate.name=default", "gate.from_state=0,1", 'gate.to_state=[0.6, 0, 0, "0.8j"]']
# The real drive allows no rotating frame, so the frequencies are detunings.
DETUNED = PAIR.replace("frequency = 5.1", "frequency = 0.05").replace("frequency = 5.0", "frequency = 0")
OPTIONS = {
    "plain": (PAIR, []),
    "tikhonov": (PAIR, ["optimizer.tikhonov=3"]),
    "dressed": (PAIR, ["gate.basis=dressed"]),
    "virtual-z": (PAIR, ["gate.virtual_z=true"]),
    "transfer": (PAIR, TRANSFER),
    "drives": (DETUNED + DRIVES, []),
    "noise": (PAIR + NOISE, []),
    "two-blocks": (
        PAIR,
        ["qudit.a.essential_levels=3", "qudit.b.essential_levels=3", "gate.name=swap", "gate.virtual_z=true"],
    ),
    "together": (DETUNED + DRIVES + NOISE, ["gate.basis=dressed", "gate.virtual_z=true", "optimizer.tikhonov=1"]),
    "together-transfer": (DETUNED + DRIVES + NOISE, ["gate.basis=dressed", "gate.virtual_z=true", *TRANSFER]),
}


@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("scheme", INTEGRATORS.values())
@pytest.mark.parametrize("option", OPTIONS)
def test_gradient_equals_finite_differences(option, scheme, normalized):
    problem = problem_of(OPTIONS[option][0], *OPTIONS[option][1])
    objective = Objective(problem, scheme, 60 if scheme is Splitting else 500, Workers(1))
    vector, direction = (random_pulse(problem, seed=seed).vector for seed in (0, 1))
    below, above = (objective.evaluate(vector + h * direction, normalized=normalized).value(0.7) for h in (-1e-5, 1e-5))
    gradient = objective.gradient(objective.evaluate(vector, normalized=normalized), 0.7)
    assert gradient @ direction == pytest.approx((above - below) / 2e-5, rel=1e-6, abs=1e-9)


def hessian_of(term, vector):
    hessian = term.hessian_rows(vector).T @ term.hessian_rows(vector)
    for places, block in term.hessian_blocks(vector):
        hessian[np.ix_(places, places)] += block
    return hessian


def test_amplitude_penalty_has_exact_derivatives():
    problem = problem_of(DETUNED + DRIVES)
    penalty = Limits(problem)
    vector, direction = random_pulse(problem, 0.8).vector, random_pulse(problem, seed=1).vector
    below, here, above = (vector + h * direction for h in (-1e-6, 0, 1e-6))
    assert len(penalty.excesses(here)) == 3
    assert penalty.gradient(here) @ direction == pytest.approx(
        (penalty.value(above) - penalty.value(below)) / 2e-6, rel=1e-6, abs=1e-7
    )
    change = (penalty.gradient(above) - penalty.gradient(below)) / 2e-6
    np.testing.assert_allclose(hessian_of(penalty, here) @ direction, change, rtol=1e-5, atol=1e-6)
    assert penalty.excesses(random_pulse(problem, 0.05).vector) == []


@pytest.mark.parametrize("scheme", INTEGRATORS.values())
def test_results_do_not_depend_on_the_threads(scheme):
    problem = problem_of(PAIR + NOISE, *OPTIONS["two-blocks"][1], "noise.2.pattern=[0, 0, 1, 2]")
    results = []
    for threads in (1, 3):
        with Workers(threads).working() as workers:
            objective = Objective(problem, scheme, 600, workers)
            evaluation = objective.evaluate(random_pulse(problem).vector)
            results.append([evaluation.value(), *objective.gradient(evaluation)])
    assert results[0] == results[1]


def test_the_scheduler_limits_the_default_threads(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cores() == Workers().threads == 1


@pytest.mark.parametrize("case", ["cnot2", "swap02"])
def test_juqbox_reference(case, juqbox_cases, qctrl):
    folder = juqbox_cases / case
    expected = json.loads((folder / "expected.json").read_text())
    found = qctrl("simulate", folder / "spec.toml", "--pulse", folder / "coefficients.txt", "--gradient", "--json").json
    assert abs(found["objective"] - expected["objective"]) < 1e-10
    assert np.linalg.norm(np.subtract(found["gradient"], expected["gradient"])) < 1e-8 * np.linalg.norm(
        expected["gradient"]
    )


@pytest.mark.parametrize("integrator", INTEGRATORS)
@pytest.mark.parametrize("frame", ["rotating", "lab"])
def test_the_cnot_device_as_matrix_files(integrator, frame, qctrl):
    text = CNOT.read_text("utf-8")
    problem = problem_of(text)
    device = Device(problem.spec)
    np.save("drift.npy", (device.lab - (frame == "rotating") * device.rotation).full() / (2 * np.pi))
    np.savetxt("pulse.txt", random_pulse(problem).vector)
    tables = f'[hamiltonian]\ndrift = "drift.npy"\nframe = "{frame}"\n'
    for qudit in problem.spec.qudits:
        np.savetxt(f"{qudit.name}.txt", device.a[qudit.name].full())
        tables += f'[[qudit]]\nname = "{qudit.name}"\nfrequency = {qudit.frequency}\nrotating_frequency = 5.12081\n'
        tables += f'[[drive]]\nqudit = "{qudit.name}"\noperator = "{qudit.name}.txt"\n'
    flags = (
        "--pulse=pulse.txt",
        "--gradient",
        "--json",
        f"--set=solver.integrator={integrator}",
        "--set=solver.steps=6000",
    )
    by_parameters = qctrl("simulate", CNOT, *flags).json
    by_matrices = qctrl("simulate", write("matrices.toml", tables + text[text.index("[gate]") :]), *flags).json
    assert by_matrices["objective"] == pytest.approx(by_parameters["objective"], abs=1e-10)
    np.testing.assert_allclose(by_matrices["gradient"], by_parameters["gradient"], rtol=0, atol=1e-10)


FILTERED = [
    "instrument.rate=1",
    "instrument.bandwidth=0.2",
    "instrument.lo=5.1",
    "instrument.intermediate_frequency=0.1",
]


@pytest.mark.parametrize("cost", ["energy", "roughness"])
@pytest.mark.parametrize("line", [[], FILTERED, [*FILTERED, "controls.shape=samples"]], ids=len)
def test_ranges_slews_tail_and_costs_have_exact_derivatives(line, cost):
    drives = '[[drive]]\nqudit = "a"\n[[drive]]\nqudit = "b"\ntype = "flux"\nrange = [-1e-3, 0.01]\nnet_zero = true\n'
    problem = problem_of(PAIR + drives, *line, "controls.max_slew=0.4MHz/ns", f"optimizer.minimize={cost}")
    vector, direction = (random_pulse(problem, seed=seed).vector for seed in (0, 1))
    terms = terms_of(problem)
    assert len(terms["limits"].excesses(vector)) == 3 and ("tail" in terms) == bool(line)
    assert not terms["cost"].is_active(vector)
    low, high = vector - 1e-5 * direction, vector + 1e-5 * direction
    for term in terms.values():
        term.set_weight(0.7, vector)
        assert term.value(vector) > 0
        assert term.gradient(vector) @ direction == pytest.approx((term.value(high) - term.value(low)) / 2e-5, rel=1e-4)
        change = (term.gradient(high) - term.gradient(low)) / 2e-5
        if term.name == "disturbance":  # it leaves out the negative curvature of its logarithm
            assert 1 <= direction @ hessian_of(term, vector) @ direction / (direction @ change) < 1.1
        else:
            np.testing.assert_allclose(hessian_of(term, vector) @ direction, change, atol=1e-4 * abs(change).max())
    assert terms["cost"].value(vector) == pytest.approx(0.7)
