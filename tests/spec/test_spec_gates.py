"""Targets, against QuTiP and written-out matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qutip import gates, qeye, sigmax, sigmay, sigmaz

from qctrl_cli.spec import gate_columns, parse_ket
from qctrl_cli.spec.tables.gates import GATES

W = np.exp(2j * np.pi / 3)
EXPECTED = {
    "identity": ((2, 3), qeye(6).full()),
    "x": ((2,), sigmax().full()),
    "y": ((2,), sigmay().full()),
    "z": ((2,), sigmaz().full()),
    "h": ((2,), gates.hadamard_transform().full()),
    "s": ((2,), gates.s_gate().full()),
    "t": ((2,), gates.t_gate().full()),
    "sx": ((2,), gates.sqrtnot().full()),
    "x90": ((2,), gates.rx(np.pi / 2).full()),
    "y90": ((2,), gates.ry(np.pi / 2).full()),
    "rx": ((2,), gates.rx(0.7).full()),
    "ry": ((2,), gates.ry(0.7).full()),
    "rz": ((2,), gates.rz(0.7).full()),
    "cnot": ((2, 2), gates.cnot().full()),
    "cz": ((2, 2), gates.cz_gate().full()),
    "cphase": ((2, 2), gates.cphase(0.7).full()),
    "swap": ((3, 3), np.eye(9)[[0, 3, 6, 1, 4, 7, 2, 5, 8]]),
    "iswap": ((2, 2), gates.iswap().full()),
    "sqrt_iswap": ((2, 2), gates.sqrtiswap().full()),
    "toffoli": ((2, 2, 2), gates.toffoli().full()),
    "qft": ((2, 3), np.fft.ifft(np.eye(6), norm="ortho")),
    "shift": ((3,), [[0, 0, 1], [1, 0, 0], [0, 1, 0]]),
    "clock": ((3,), np.diag([1, W, W**2])),
}


@pytest.fixture
def load(single):
    def load(sizes, *overrides):
        qudits = "".join(f"[[qudit]]\nfrequency = 5\nessential_levels = {size}\n" for size in sizes)
        return single.write(qudits).load("gate.duration=40", *overrides)

    return load


@pytest.mark.parametrize("name", GATES)
def test_named_gates(load, name):
    sizes, expected = EXPECTED[name]
    angle = ["gate.angle=0.7"] if GATES[name].takes_angle else []
    initial, final = gate_columns(load(sizes, f"gate.name={name.upper()}", *angle))
    assert_allclose(initial, np.eye(len(expected)))
    assert_allclose(final, expected, atol=1e-15)


def test_aliases(load):
    assert load((2, 2), "gate.name=CX") == load((2, 2), "gate.name=cnot")


@pytest.mark.parametrize("target", ["name=x", "name=swap", "matrix=[[0,1],[1,0]]"])
def test_exchange_of_two_levels(load, target):
    final = gate_columns(load((4,), f"gate.{target}", "gate.levels=[0,3]"))[1]
    assert_allclose(final, np.eye(4)[[3, 1, 2, 0]])


def test_levels_keep_their_order(load):
    assert_allclose(gate_columns(load((3,), "gate.name=z", "gate.levels=[2,0]"))[1], np.diag([-1, 1, 1]))


def test_spectators_do_not_count(load):
    spec = load((2, 1, 2), "gate.name=cnot")
    assert spec.gate.qudits == ("q0", "q2")
    assert_allclose(gate_columns(spec)[1], EXPECTED["cnot"][1])


def test_a_typed_matrix_is_projected_with_a_note(load):
    spec = load((2,), "gate.matrix=[[0.7071, 0.7071], [0.7071, -0.7071]]")
    assert_allclose(gate_columns(spec)[1], EXPECTED["h"][1], atol=1e-15)
    assert "nearest unitary" in spec.notes[0]


def test_transfer_between_kets(load):
    spec = load((2, 3), "gate.from_state=|01>", "gate.to_state=1, 2")
    initial, final = gate_columns(spec)
    assert parse_ket(spec.gate.from_state) == (0, 1)
    assert_allclose(np.hstack([initial, final]), np.eye(6)[:, [1, 5]])


def test_transfer_to_typed_amplitudes_beside_a_spectator(load):
    spec = load((1, 2), "gate.from_state=0,0", 'gate.to_state=[0.7071, "0.7071i"]')
    assert_allclose(gate_columns(spec)[1], np.array([[1], [1j]]) / np.sqrt(2))
    assert "normalized" in spec.notes[0]
