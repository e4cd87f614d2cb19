"""gate.up_to = "local", against QuTiP and against the exact best fidelity of two qubits."""

import functools
import itertools
import json
import re
from math import tau
from pathlib import Path

import h5py
import numpy as np
import openpulse
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from qutip_model import Device, infidelity
from scipy.stats import unitary_group
from support import CONFIGS, PAIR, problem_of, random_pulse

import qctrl_cli
from qctrl_cli.dynamics import Splitting
from qctrl_cli.model.build import assemble
from qctrl_cli.model.checks.warnings import warnings_of
from qctrl_cli.model.correction import Correction
from qctrl_cli.model.rotations.fit import best_angles
from qctrl_cli.model.rotations.reported import LocalRotations
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.fidelity import score
from qctrl_cli.solver.simulation.simulate import simulate
from qctrl_cli.solver.simulation.verify import verify

LOCAL, CNOT, ISWAP = "gate.up_to=local", qutip.gates.cnot().full(), qutip.gates.iswap().full()
OPEN = ["solver.equation=lindblad", "qudit.a.t1=300ns", "qudit.b.guard_levels=0"]
THIRD = (
    '[[qudit]]\nname = "c"\nfrequency = 5.03\nguard_levels = 0\n[[coupling]]\nqudits = ["b", "c"]\nexchange = 0.004\n'
)
BESIDE = ["gate.qudits=[a,b]", "gate.idle=neighbours", "gate.basis=dressed"]
NOISE = '[[noise]]\nparameter = "amplitude"\nwidth = 0.1\npoints = 3\n'
BY_FLUX = """
[[qudit]]
name = "a"
frequency = 5.3
self_kerr = 0.9
guard_levels = 1
[[qudit]]
name = "b"
frequency = 5.0
self_kerr = 0.9
guard_levels = 1
[[coupling]]
qudits = ["a", "b"]
exchange = 0.008
[[drive]]
qudit = "a"
type = "flux"
range = [-0.4, 0]
[gate]
matrix = [[1, 0, 0, 0], [0, 0, 0, "1j"], [0, "1j", 0, 0], [0, 0, 1, 0]]
duration = 40
basis = "dressed"
up_to = "local"
[optimizer]
target_infidelity = 1e-3
"""
# A CNOT each way, with some phases: no flux can make it, but it is an iSWAP between rotations.
DOUBLE_CNOT = np.array([[1, 0, 0, 0], [0, 0, 0, 1j], [0, 1j, 0, 0], [0, 0, 1, 0]])


def on_all(matrices):
    return functools.reduce(np.kron, matrices)


def completed(rotations, operation):
    return on_all(rotations.after.values()) @ operation @ on_all(rotations.before.values())


def u_gate(theta, phi, lam):
    """This is OpenQASM's U, up to a global phase."""
    return (qutip.gates.rz(phi) * qutip.gates.ry(theta) * qutip.gates.rz(lam)).full()


def best_local_fidelity(first, second):
    """In the magic basis, local gates are the real rotations, so only the spectrum of UᵀU cannot be changed."""
    magic = np.array([[1, 0, 0, 1j], [0, 1j, 1, 0], [0, 1j, -1, 0], [1, 0, 0, -1j]]) / 2**0.5

    def roots(gate):
        gate = magic.conj().T @ gate @ magic / complex(np.linalg.det(gate)) ** 0.25
        found = np.sqrt(np.linalg.eigvals(gate.T @ gate))
        return found / [found.prod(), 1, 1, 1]

    signs = np.array([each for each in itertools.product((1, -1), repeat=4) if np.prod(each) == 1])
    return (abs(np.array(list(itertools.permutations(roots(first)))) * roots(second).conj() @ signs.T) ** 2).max() / 16


@functools.cache
def free_rotations(*sizes):
    qudits = "".join(f"[[qudit]]\nfrequency = 5\nguard_levels = 0\nessential_levels = {size}\n" for size in sizes)
    return problem_of(qudits + '[gate]\nname = "qft"\nduration = 9', LOCAL).target.rotations


def fitted(free, gate, operation):
    return LocalRotations.undoing(free, best_angles(free, gate, operation[None], np.ones(1)))


@pytest.mark.parametrize("name", ["cnot", "iswap", "sqrtiswap", "swap", "berkeley"])
@given(seed=st.integers(0, 10**6))
def test_the_fit_finds_the_highest_maximum_for_two_qubits(name, seed):
    gate, operation = getattr(qutip.gates, name)().full(), unitary_group.rvs(4, random_state=seed)
    found = completed(fitted(free_rotations(2, 2), gate, operation), operation)
    assert 1 - infidelity(found, gate) == pytest.approx(best_local_fidelity(gate, operation), abs=1e-9)


@pytest.mark.parametrize("sizes", [(2, 2), (3, 2), (3, 3), (2, 2, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_the_fit_undoes_any_rotations(sizes, seed):
    random, free = np.random.default_rng(seed), free_rotations(*sizes)
    gate = unitary_group.rvs(np.prod(sizes), random_state=random)
    after, before = (on_all(unitary_group.rvs(size, random_state=random) for size in sizes) for _ in range(2))
    rotations = fitted(free, gate, after @ gate @ before)
    assert infidelity(completed(rotations, after @ gate @ before), gate) < 1e-12
    angles = np.append(np.zeros(len(sizes)), rotations.angles(free))
    assert infidelity(free.applied(angles, gate), after @ gate @ before) < 1e-12


@pytest.mark.parametrize("matrix", [-np.eye(2), np.diag([1, -1]), [[0, 1], [1, 0]], [[0, 1j], [1, 0]], u_gate(1, 2, 3)])
def test_angles_hold_at_the_poles_too(matrix):
    matrix, rotation = np.array(matrix, complex), free_rotations(2, 2).after["q0"]
    assert infidelity(rotation.unitaries(rotation.angles(matrix)[None])[0], matrix) < 1e-14
    assert infidelity(u_gate(*LocalRotations({"q": matrix}, {}).summary()["before"]["q"]["u_rad"]), matrix) < 1e-14


@pytest.fixture(scope="module")
def by_flux(tmp_path_factory):
    folder = tmp_path_factory.mktemp("by_flux")
    (folder / "spec.toml").write_text(BY_FLUX)
    assert qctrl_cli.optimize(folder / "spec.toml", folder / "pulse.h5").status.is_met
    return folder / "pulse.h5"


def test_the_reported_rotations_turn_a_flux_pulse_into_the_gate(by_flux, qctrl):
    assert best_local_fidelity(DOUBLE_CNOT, ISWAP) == pytest.approx(1)
    result, shown = qctrl_cli.read_pulse(by_flux), qctrl("show", by_flux, "--json").json
    device = Device(result.spec)
    energies, vectors = np.linalg.eigh((device.lab - device.rotation + 100 * sum(device.n.values())).full())
    order = abs(vectors[device.essential]).argmax(axis=1)
    dressed = vectors[:, order] * np.sign(vectors[device.essential, order])
    ground, b, a, _ = energies[order] - 100 * np.array([0, 1, 1, 2])
    frame = np.exp(1j * 40 * (np.array([0, b, a, a + b]) - ground))
    operation = frame[:, None] * (dressed.conj().T @ device.propagator(device.rotating(result.pulse)) @ dressed)
    assert infidelity(operation, DOUBLE_CNOT) > 0.5

    sides = [shown["local_rotations"][side] for side in ("before", "after")]
    as_angles = ({name: u_gate(*keys["u_rad"]) for name, keys in side.items()} for side in sides)
    as_matrices = ({name: keys["real"] + 1j * np.array(keys["imag"]) for name, keys in side.items()} for side in sides)
    with h5py.File(by_flux) as file:
        assert file.attrs["format_version"] == 3
        stored = [{name: file["local_rotations"][name][side][()] for name in "ab"} for side in ("before", "after")]
    for rotations in (result.local_rotations, *(LocalRotations(*each) for each in (as_angles, as_matrices, stored))):
        assert infidelity(completed(rotations, operation), DOUBLE_CNOT) == pytest.approx(shown["infidelity"], abs=1e-7)
    assert "virtual_z_rad" not in shown
    assert re.search(r"rotate before +a U\(.*\), b U\(.*\n +rotate after +a U", qctrl("show", by_flux).out)


@pytest.mark.parametrize("name", ["csv", "juqbox", "qua", "qblox", "openpulse"])
def test_every_export_states_the_rotations(by_flux, name):
    result = qctrl_cli.read_pulse(by_flux)
    expected, flags = result.local_rotations.summary(), {"rate": 1, "full_scale": "0.6 GHz"}
    for _ in range(2 if name == "juqbox" else 1):  # The second export replaces both files of the first.
        summary = result.export("out.txt", format=name, **({} if name == "juqbox" else flags))
    assert summary["local_rotations"] == expected
    assert any("only between its local rotations" in warning for warning in summary["warnings"])
    text = Path(summary["files"][-1]).read_text()
    if name == "openpulse":
        openpulse.parse(text)
        assert (
            'After each call, apply U({!r}, {!r}, {!r}) to qudit "b"'.format(*expected["after"]["b"]["u_rad"]) in text
        )
    else:
        content = json.loads(text)
        assert (content["library"]["gates"]["qctrl_gate"] if name == "qua" else content)["local_rotations"] == expected


def test_a_library_does_not_pass_the_pulse_for_the_gate(by_flux, solved, qctrl):
    summary = qctrl("export", by_flux, solved("x_gate"), "--rate", "2GHz", "-o", "gates.csv", "--json").json
    assert list(summary["gates"]) == ["gate_up_to_local_a_b", "x_q"]
    rotations = summary["gates"]["gate_up_to_local_a_b"]["local_rotations"]
    assert json.loads(Path("gates.rotations.json").read_text()) == {
        "local_rotations": {"gate_up_to_local_a_b": rotations}
    }


def test_a_changed_rotation_alters_the_file(by_flux):
    Path("copy.h5").write_bytes(by_flux.read_bytes())
    with h5py.File("copy.h5", "r+") as file:
        file["local_rotations/a/before"][0, 0] *= 1j
    assert qctrl_cli.read_pulse("copy.h5").status == "altered"


def test_a_scan_keeps_the_rotations_unless_it_is_for_another_gate(by_flux):
    def scanned(*overrides):
        return qctrl_cli.scan(
            by_flux, "frequency", qudit="b", shifts=[0, 0.002], overrides=overrides
        ).infidelity.ravel()

    nominal, detuned = scanned()
    assert nominal == pytest.approx(qctrl_cli.read_pulse(by_flux).infidelity, abs=1e-8)
    assert detuned > 0.02
    assert scanned("gate.up_to=default", "gate.name=iswap", "gate.virtual_z=true")[0] < 0.02


def test_calibration_refuses_it(by_flux, qctrl):
    done = qctrl("calibrate", by_flux, "-o", "rounds")
    assert done.code == 2
    assert "gate.up_to: the experiments" in done.err


@pytest.mark.parametrize("frame", ["qudit", "lab"])
def test_a_qubit_beside_the_gate_gets_only_its_virtual_z(frame):
    problem = problem_of(PAIR + THIRD, LOCAL, "gate.qudits=[b,a]", f"gate.frame={frame}", "qudit.b.guard_levels=0")
    result, device = simulate(problem, random_pulse(problem), Workers(1)).result, Device(problem.spec)
    to_frame = device.frame([qudit.frequency * (frame == "qudit") for qudit in problem.spec.qudits]).conj().T
    operation = (to_frame @ device.propagator(device.rotating(result.pulse)))[
        np.ix_(device.essential, device.essential)
    ]
    before, after = result.local_rotations
    assert (list(before), result.virtual_z["a"], result.virtual_z["b"]) == (["a", "b"], 0, 0)
    with_c = LocalRotations(before | {"c": np.eye(2)}, after | {"c": np.diag([1, np.exp(-1j * result.virtual_z["c"])])})
    gate = np.kron(np.eye(4)[[0, 3, 2, 1]], np.eye(2))
    assert infidelity(completed(with_c, operation), gate) == pytest.approx(result.infidelity, abs=1e-6)


def test_a_neighbour_counts_as_it_does_in_the_whole_simulation():
    beside = problem_of(PAIR + THIRD, LOCAL, *BESIDE, "qudit.c.frequency=5.25", "qudit.b.guard_levels=1")
    pulse = random_pulse(beside)
    found = simulate(beside, pulse, Workers(1)).result
    phases = np.insert(found.phases, 2, found.virtual_z["c"])
    truth = verify(assemble(beside.spec.beside("c"), pulse.zeroed()), pulse, Workers(1), phases)
    assert found.infidelity == pytest.approx(truth.infidelity, abs=1e-6)


def test_under_decay_the_rotations_are_the_best_for_the_channel():
    problem = problem_of(PAIR, LOCAL, *OPEN)
    result, device = simulate(problem, random_pulse(problem), Workers(1)).result, Device(problem.spec)
    options = {"atol": 1e-10, "rtol": 1e-9, "nsteps": 10**6}
    channel = qutip.propagator(device.rotating(result.pulse), 40, [device.a["a"] / 300**0.5], options=options).full()
    starts, ends = np.eye(6)[:, device.essential], device.frame([5.1, 5.0])[:, device.essential]

    def error(before, after):
        first, last = starts @ on_all(before.values()), ends @ on_all(after.values()).conj().T @ CNOT
        return 1 - np.trace(np.kron(last.conj(), last).conj().T @ channel @ np.kron(first.conj(), first)).real / 16

    assert error(*result.local_rotations) == pytest.approx(result.infidelity, abs=1e-6)
    for side, name, axis, angle in itertools.product(range(2), "ab", ("rx", "ry", "rz"), (-0.01, 0.01)):
        nudged = [dict(each) for each in result.local_rotations]
        nudged[side][name] = getattr(qutip.gates, axis)(angle).full() @ nudged[side][name]
        assert error(*nudged) > error(*result.local_rotations)


def test_a_phase_that_cannot_matter_stays_zero():
    problem = problem_of(PAIR, "gate.virtual_z=true", "gate.name=default", "gate.from_state=0,1", "gate.to_state=1,1")
    assert simulate(problem, random_pulse(problem), Workers(1)).result.phases == pytest.approx([0, 0], abs=1e-5)


def test_a_transfer_is_rotated_only_afterwards():
    bell = ["gate.name=default", "gate.from_state=0,1", "gate.to_state=['sqrt(1/2)', 0, 0, 'sqrt(1/2)']"]
    problem = problem_of(PAIR, LOCAL, *bell)
    result = simulate(problem, random_pulse(problem), Workers(1)).result
    schmidt = np.linalg.svd(result.unitary.reshape(3, 4)[:2, :2], compute_uv=False)
    assert result.infidelity == pytest.approx(1 - schmidt.sum() ** 2 / 2, abs=1e-8)
    assert all(np.array_equal(matrix, np.eye(2)) for matrix in result.local_rotations.before.values())


@pytest.mark.parametrize("overrides", [[], ["gate.qudits=[a,b]", "gate.ignore=c"]])
def test_a_corrected_model_has_the_figure_and_the_rotations_of_the_truth(overrides):
    problem = problem_of(PAIR + THIRD * bool(overrides), LOCAL, "gate.frame=lab", *overrides)
    model, truth = (simulate(problem, random_pulse(problem, size), Workers(1)).result for size in (0.08, 0.09))
    frame = problem.gate_frame
    aimed = problem.corrected(Correction(problem.space.levels, frame.of(model.unitary), frame.of(truth.unitary)))
    for phases in (None, truth.phases):
        found = score(aimed.target, model.unitary[None], np.ones(1), phases)
        assert found.infidelities[0] == pytest.approx(truth.infidelity, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        (PAIR, []),
        (PAIR + NOISE, ["gate.name=iswap", "gate.basis=dressed"]),
        (PAIR, ["gate.name=qft", "qudit.a.essential_levels=3"]),
        (PAIR, OPEN),
        (PAIR + THIRD, ["gate.ignore=c"]),
        (PAIR + THIRD, BESIDE),
    ],
    ids=["gate", "noise", "qutrit", "decay", "ignored", "neighbour"],
)
def test_gradient_equals_finite_differences(text, overrides):
    problem = problem_of(text, LOCAL, *overrides)
    objective = Objective(problem, Splitting, 60, Workers(1))
    vector, direction = (random_pulse(problem, seed=seed).vector for seed in (0, 1))
    below, above = (objective.evaluate(vector + h * direction).value() for h in (-1e-5, 1e-5))
    gradient = objective.gradient(objective.evaluate(vector))
    assert gradient @ direction == pytest.approx((above - below) / 2e-5, rel=1e-6)


def test_the_curvature_leaves_out_just_what_the_infidelity_does_not_see():
    target = problem_of(PAIR + THIRD, LOCAL, "gate.ignore=c").target
    finals = np.tensordot([0.6, 0.8j], target.wanted(np.linspace(0, tau, target.rotations.count)), 1)
    propagator = np.hstack([finals, np.linalg.qr(finals, mode="complete")[0][:, 4:]])
    changes = target.unseen_changes(propagator)
    # Of the 12 angles around a CNOT, two pairs undo each other. The ignored qubit adds a phase and two angles.
    assert np.linalg.matrix_rank(np.array(changes, complex).reshape(len(changes), -1).view(float), 1e-8) == 10 + 3
    moved = [score(target, (finals - 1e-3j * propagator @ change)[None], np.ones(1)) for change in changes]
    assert max(each.infidelities[0] for each in moved) < 1e-11


def test_only_what_the_rotations_cannot_do_gets_a_warning():
    text = (CONFIGS / "flux_cnot.toml").read_text()
    assert not list(warnings_of(problem_of(text)))
    assert not list(warnings_of(problem_of(text, "gate.basis=bare")))
    assert "no drive can do" in " ".join(
        warnings_of(problem_of(text, "gate.basis=bare", "gate.name=[x,i]", "gate.up_to=default"))
    )
    assert "speed limit of the coupling" in " ".join(warnings_of(problem_of(text, "gate.duration=3")))
    assert "cannot reach the crossing" in " ".join(warnings_of(problem_of(text, "drive.z.range=[0,0.05]")))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["gate.up_to=z"], '"z" is not known'),
        (["gate.name=x", "gate.qudits=a"], "needs two or more qudits"),
        (["gate.name=qft", "qudit.a.essential_levels=17"], "at most 32 essential states"),
        (["gate.name=default", "gate.from_state=any", "gate.to_state=0,0", *OPEN], "not for a reset"),
    ],
)
def test_refusals(overrides, words):
    with pytest.raises(qctrl_cli.InputError, match=words):
        problem_of(PAIR, LOCAL, *overrides)
