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
qudit = [
    {frequency = 5.0, self_kerr = 0.3},
    {frequency = 5.1, self_kerr = 0.3},
    {frequency = 5.25, self_kerr = 0.3},
    {frequency = 5.35, self_kerr = 0.3},
]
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


STORE = 'gate.states=[{from="0,0",to="0,0"},{from="1,0",to="0,1"}]'
RESET = "gate.from_state=any gate.to_state=0,0 solver.equation=lindblad qudit.a.t1=50ns qudit.b.t1=50ns"


def transfers(*pairs):
    return "gate.states=[" + ",".join(f'{{from="{start}",to="{end}"}}' for start, end in pairs) + "]"


@pytest.mark.parametrize(
    ("target", "needs_coupling"),
    [
        (STORE, True),
        (transfers(("0,0", "1,0"), ("1,0", "0,0")), False),
        (transfers(("0,0", "0,0"), ("1,0", "1,1")), True),
        (transfers(("0,0", "0,1"), ("1,0", "1,1"), ("0,1", "0,0")), False),
        # Four transfers make a whole unitary, in whatever order they are listed.
        (transfers(("0,0", "0,0"), ("0,1", "0,1"), ("1,1", "1,1"), ("1,0", "1,0")), False),
        (transfers(("0,0", "0,0"), ("0,1", "0,1"), ("1,1", "1,0"), ("1,0", "1,1")), True),
        (RESET, False),
        (f"{RESET} gate.from_state=[0.6,0,0,0.8]", False),
    ],
)
def test_only_transfers_that_pass_a_state_between_qudits_need_a_coupling(target, needs_coupling):
    assert ("coupled to no other" in warnings(APART, target)) == needs_coupling
    assert bool(entangling_times(problem_of(APART, *target.split()))) == needs_coupling
    assert not warnings(PAIR, target)


def test_transfers_have_the_speed_limit_of_the_gate_that_they_spell_out():
    exact = "optimizer.target_infidelity=1e-12 gate.duration=1 coupling.0.exchange=0"
    cnot = transfers(("1,1", "1,0"), ("0,0", "0,0"), ("1,0", "1,1"), ("0,1", "0,1"))
    assert limit(PAIR, f"{exact} {cnot}") == limit(PAIR, exact)


def test_transfers_beside_an_idle_qudit():
    assert "q0, q1 are coupled to no other" in warnings(ROW, f"{STORE} gate.idle=[q1]")
    assert not warnings(ROW, f"{STORE} gate.idle=[q1] {BRIDGE}")


def test_a_state_is_moved_from_a_qubit_into_a_cavity(qctrl):
    cavity = ["qudit.b.self_kerr=0", "qudit.b.frequency=7", "coupling.0.exchange=0", "coupling.0.cross_kerr=30MHz"]
    settings = [*cavity, STORE, "gate.duration=150", "controls.splines=default", "optimizer.target_infidelity=1e-2"]
    done = qctrl("optimize", write("store.toml", PAIR), *(f"--set={setting}" for setting in settings))
    assert done.code == 0 and "anharmonicity" not in done.err


LINEAR = "qudit.q.guard_levels=2"
LINEAR_B = "qudit.b.self_kerr=0 coupling.0.cross_kerr=0 coupling.0.exchange=2MHz gate.duration=300"
COHERENT = np.cumprod([1, *(0.5 / np.sqrt(np.arange(1, 6)))]) * np.exp(-0.125)


@pytest.mark.parametrize(
    ("text", "overrides", "linear"),
    [
        (QUBIT, LINEAR, "q"),
        (QUBIT, f"{LINEAR} gate.name=sx", "q"),
        (QUBIT, f"{LINEAR} qudit.q.anharmonicity=-0.2MHz", "q"),
        (QUBIT, f"{LINEAR} gate.from_state=0 gate.to_state=1", "q"),
        (QUBIT, f"{LINEAR} qudit.q.essential_levels=3 gate.matrix=[[1,0,0],[0,1,0],[0,0,-1]]", "q"),
        (QUBIT, f"{LINEAR} qudit.q.anharmonicity=-200MHz", ""),
        (QUBIT, "", ""),
        (QUBIT, f"{LINEAR} gate.name=z", ""),
        (QUBIT, f"{LINEAR} drive.0.operator=[[0,1,0,0],[0,0,0,0],[0,0,0,0],[0,0,0,0]]", ""),
        (QUBIT, f"{LINEAR} gate.from_state=1 gate.to_state=0 solver.equation=lindblad qudit.q.t1=2ns", ""),
        (
            QUBIT,
            f"{LINEAR} qudit.q.essential_levels=6 gate.from_state=0 gate.to_state=[{','.join(map(str, COHERENT))}]",
            "",
        ),
        (PAIR, LINEAR_B, "b"),
        (PAIR, f"{LINEAR_B} qudit.a.self_kerr=0", "ab"),
        (PAIR, f"{LINEAR_B} gate.name=x gate.qudits=[a]", ""),
        # In the rest, b is a cavity that a controls: dispersively, by large displacements, or on resonance.
        (PAIR, f"{LINEAR_B} coupling.0.cross_kerr=5MHz", ""),
        (PAIR, f"{LINEAR_B} qudit.b.guard_levels=20", ""),
        (PAIR, f"{LINEAR_B} qudit.b.frequency=5.1 {STORE}", ""),
        (PAIR, f"{LINEAR_B} drive.0.qudit=a drive.0.type=flux {STORE}", ""),
    ],
)
def test_a_harmonic_oscillator_cannot_take_most_gates(text, overrides, linear):
    assert "".join(re.findall(r"qudit\.(\w)\.anharmonicity", warnings(text, overrides))) == linear
