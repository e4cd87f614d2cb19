import re
from math import tau

import numpy as np
import pytest
from qutip_model import Device
from support import CONFIGS, PAIR, QUBIT, problem_of, write

from qctrl_cli.model.checks.speed_limits import entangling_times
from qctrl_cli.model.checks.warnings import warnings_of

APART = PAIR.replace(PAIR[PAIR.index("[[coupling]]") : PAIR.index("[gate]")], "")
ONLY_A = PAIR + '[[drive]]\nqudit = "a"\n'
ROW = """
qudit = [{frequency = 5.0}, {frequency = 5.1}, {frequency = 5.2}, {frequency = 5.3}]
coupling = [{qudits = ["q0", "q1"], exchange = 0.005}, {qudits = ["q2", "q3"], exchange = 0.005}]
gate = {name = "cz", qudits = ["q0", "q3"], duration = 500}
"""
CUT = "coupling.0.exchange=0 coupling.0.cross_kerr=0 gate.qudits=[b]"
BRIDGE = "coupling.2.qudits=[q1,q2] coupling.2.cross_kerr=1MHz"


def warnings(text, overrides=""):
    return "\n".join(warnings_of(problem_of(text, *overrides.split())))


def limit(text, overrides):
    return float(re.search(r"(?:about|at least) (\S+) ns", warnings(text, overrides))[1])


def as_matrix(text):
    """The same pair, with a laboratory drift."""
    np.save("drift.npy", Device(problem_of(text).spec).lab.full() / tau)
    qudits = re.sub(r"self_kerr.*", "", APART[: APART.index("[gate]")])
    return f'{qudits}[hamiltonian]\ndrift = "drift.npy"\nframe = "lab"\n{text[text.index("[gate]") :]}'


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_no_config_gets_a_warning(path):
    assert not warnings(path.read_text("utf-8"))


@pytest.mark.parametrize("written", [str, as_matrix])
@pytest.mark.parametrize(
    ("target", "entangles"),
    [
        ("gate.name=cnot", True),
        ("gate.name=swap", True),
        ("gate.name=cphase gate.angle=0.3", True),
        ("gate.name=cphase gate.angle=0.001", False),
        ("gate.name=identity", False),
        ("gate.matrix=[[0,0,0,1],[0,0,1,0],[0,1,0,0],[1,0,0,0]]", False),
        ("gate.from_state=0,0 gate.to_state=1,1", False),
        ("gate.from_state=0,0 gate.to_state=[0.6,0,0,0.8]", True),
    ],
)
def test_only_a_target_that_entangles_needs_a_coupling(written, target, entangles):
    assert ("coupled to no other" in warnings(written(APART), target)) == entangles
    assert bool(entangling_times(problem_of(written(APART), *target.split()))) == entangles
    assert not warnings(written(PAIR), target)


def test_a_path_through_other_qudits_counts():
    assert "qudits q0, q1 are coupled to no other" in warnings(ROW)
    assert not warnings(ROW, BRIDGE)


def test_a_drive_on_two_qudits_couples_them_and_crosstalk_does_not():
    first, second = (each.full() for each in Device(problem_of(APART).spec).n.values())
    for operator, couples in ((first @ second, True), (first + 0.1 * second, False)):
        np.save("line.npy", operator)
        line = '[[drive]]\nqudit = "a"\ntype = "real"\noperator = "line.npy"\n'
        assert ("coupled to no other" not in warnings(APART + line, "gate.name=cz")) == couples


def test_the_limits_are_those_of_the_textbook():
    exact = "optimizer.target_infidelity=1e-12 gate.duration=1"
    assert limit(QUBIT, exact) == pytest.approx(1 / (4 * 0.025))
    assert limit(QUBIT, f"{exact} gate.name=sx qudit.q.guard_levels=3") == pytest.approx(1 / (8 * 0.025))
    assert limit(PAIR, f"{exact} coupling.0.exchange=0") == pytest.approx(1 / (2 * 0.002))
    assert limit(PAIR, f"{exact} coupling.0.cross_kerr=0") == pytest.approx(1 / (8 * 0.008), rel=1e-3)
    assert 2 < limit(as_matrix(PAIR), exact) < limit(PAIR, exact)


@pytest.mark.parametrize(("duration", "code"), [(9.8, 3), (10.2, 0)])
def test_the_amplitudes_warning_parts_what_fails_from_what_works(duration, code, qctrl):
    done = qctrl("optimize", write("q.toml", QUBIT), f"--set=gate.duration={duration}", "--set=optimizer.restarts=0")
    assert (done.code, "speed limit of the amplitude" in done.err) == (code, code == 3)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("coupling.0.exchange=0 gate.name=x gate.qudits=[b]", "changes the level of b, which no drive can do"),
        (f"{CUT} gate.name=x", "nothing drives qudit b"),
        (f"{CUT} gate.name=z", "nothing drives qudit b"),
        (f"{CUT} gate.name=z gate.virtual_z=true", None),
        (f"{CUT} gate.name=z gate.frame=lab gate.duration=40.1", None),
        ("drive.a.type=flux gate.name=x gate.qudits=[a]", "the number of excitations, which no drive"),
        ("gate.name=cnot", None),
    ],
)
def test_a_qudit_that_nothing_drives(overrides, expected):
    found = warnings(ONLY_A, overrides)
    assert expected in found if expected else not found


def test_a_drive_too_strong_for_the_rotating_wave_approximation():
    slow = "qudit.q.frequency=0.3"
    assert "rotating-wave" in warnings(QUBIT, slow)
    assert not warnings(QUBIT, f"{slow} gate.duration=200")
    assert not warnings(QUBIT, f"{slow} qudit.q.rotating_frequency=0")
    assert not warnings(QUBIT, f"{slow} drive.0.operator=[[0,1],[1,0]]")


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("hamiltonian.drift=[[0,0],[0,5.01]] hamiltonian.frame=lab", "at 5.01 GHz, but the gate holds in a frame"),
        ("hamiltonian.drift=[[0,0],[0,31]] qudit.q.frequency=default", "unusually high"),
        ("hamiltonian.drift=[[0,0.001],[0.001,0]]", "modulated in the laboratory"),
        ("hamiltonian.drift=[[0,0,0],[0,5,0],[0,0,2]] hamiltonian.frame=lab qudit.q.guard_levels=1", "lies below"),
        ("hamiltonian.drift=[[0,0,1],[0,5,0],[1,0,9]] hamiltonian.frame=lab qudit.q.guard_levels=1", "its eigenstates"),
    ],
)
def test_a_doubtful_drift(overrides, expected):
    assert expected in warnings(QUBIT, overrides)
